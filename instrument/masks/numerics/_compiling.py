"""While Numba compiles our kernels: tell the user what they are waiting for, and wait less."""

import gc
import logging

from numba.core import event

# Part of a module's name → what the notice calls it. The first match counts.
_PARTS = {
    "recovery.fringe": "Fringe's decoder",
    "recovery.cphase": "Cphase's decoder",
    "recovery.screens": "the decoder of dense fields",
    "recovery.propagation": "the decoder of dense fields",
    "recovery": "the model of the noise",
    "calibration": "the model of the noise",
    "masks.fringe": "Fringe's masks",
    "masks.cphase": "Cphase's masks",
    "masks.panel": "the modulator's pictures",
    "masks": "the masks' random numbers",
    "instrument": "the simulated detector",
}


class _WhileCompiling(event.Listener):
    """Numba holds one lock for all compiling, so these events are nested like brackets."""

    def __init__(self) -> None:
        self.outlook = "later runs start at once"
        self._told: set[str] = set()
        self._depth, self._has_paused = 0, False

    def on_start(self, started: event.Event) -> None:
        module, self._depth = str(started.data["dispatcher"].py_func.__module__), self._depth + 1
        if self._depth == 1 and module.startswith("phaseless."):
            self._announce(module)
            # Collecting the compiler's many small objects as it goes would take 5% longer.
            self._has_paused = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if not self._depth and self._has_paused:
            self._has_paused = False
            gc.enable()

    def _announce(self, module: str) -> None:
        part = next((name for folder, name in _PARTS.items() if folder in module), module)
        if part not in self._told:
            self._told.add(part)
            logging.getLogger("phaseless").warning("Compiling %s; %s.", part, self.outlook)


WHILE_COMPILING = _WhileCompiling()
event.register("numba:compile", WHILE_COMPILING)
