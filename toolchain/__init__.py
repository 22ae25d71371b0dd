"""Design, simulate, calibrate and decode optical instruments that see only intensity.

The names in `__all__` are the public interface. They are imported on first use, so that the
command line starts without loading a numerical library.
"""

import importlib
from typing import Any

from phaseless._version import VERSION as __version__  # noqa: F401, N811

_HOMES = {
    "phaseless._acquire": ["RunWriter"],
    "phaseless._calibrate": ["calibrate", "plan_calibration"],
    "phaseless._decode": ["decode", "decode_to"],
    "phaseless._demo": ["demo"],
    "phaseless._import": ["import_run", "read_trace"],
    "phaseless._info": ["info"],
    "phaseless._plan": ["forecast", "plan"],
    "phaseless._patterns": ["export_masks", "propagate"],
    "phaseless._report": ["report"],
    "phaseless._results": ["signal_of"],
    "phaseless._scenes": ["random_scene", "read_scene"],
    "phaseless._simulate": ["simulate", "simulate_to"],
    "phaseless._storage": ["load", "save", "verify"],
    "phaseless.datasets._errors": ["DamagedDatasetError", "InputError", "PhaselessWarning"],
    "phaseless.instrument._instrument": ["Instrument"],
    "phaseless.instrument._modulator": ["Modulator"],
    "phaseless.instrument._optics": ["Optics"],
    "phaseless.instrument.detectors._camera": ["EMCCD", "Camera"],
    "phaseless.instrument.detectors._photon_counter": ["PhotonCounter"],
    "phaseless.instrument._source": ["Source"],
    "phaseless.instrument.detectors._photodiode": ["Photodiode"],
    "phaseless.instrument.masks": ["Cphase", "Design", "Fringe", "Matrix", "Prony", "Sparse"],
    "phaseless.recovery._distance": ["distance"],
    "phaseless.recovery._recover": ["recover", "recover_batch"],
    "phaseless.recovery._verdict": ["Recovery"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'phaseless' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOME_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
