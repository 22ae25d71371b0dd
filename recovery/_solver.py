"""One frame of readings, through the decoder and every correction, to the verdict."""

from collections.abc import Callable
from functools import partial

import numpy as np

from phaseless.datasets import InputError
from phaseless.instrument.masks import Design, LightPath, ShownMasks, operator_of
from phaseless.recovery._readings import Readings
from phaseless.recovery._schemes import scheme_of
from phaseless.recovery._shown import decode_as_shown
from phaseless.recovery._verdict import Evidence, Recovery, judge
from phaseless.recovery.misfit import Budget, decode_and_diagnose

BEAM = "beam: the light on the modulator is even and flat; any other beam multiplies the signal"
SCALE = "scale: the readings are in the scene's units, and the source keeps its power"
PHASE_SIGN = (
    "phase sign: the modulator's phase grows with its level; if not, the signal is conjugated"
)
_IDEAL = LightPath()


class Solver:
    """`calibration_variance` gives the relative variance that a calibration adds at some pixels."""

    def __init__(
        self,
        design: Design,
        method: str | None,
        shown: ShownMasks | None = None,
        calibration_variance: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        scheme, operator = scheme_of(design), operator_of(design)
        if method is not None and method not in scheme.methods:
            choices = " or ".join(scheme.methods)
            remedy = f"choose {choices}" if choices else "leave the method out"
            raise InputError(f"{scheme.name} has no method {method!r}; {remedy}")
        options = {} if method is None else {"method": method}
        self.shown = shown or ShownMasks(operator, [operator.n], _IDEAL)
        self._decode = partial(
            decode_as_shown, self.shown, partial(scheme.solver.decode, operator, **options)
        )
        self._budget = Budget(scheme.retries(operator), scheme.disagreement(operator))
        self._calibration_variance = calibration_variance

    def assumptions(self, *, scale_known: bool = False) -> tuple[str, ...]:
        """What no reading can show, and no calibration has."""
        beam, scale = (BEAM,) * (self.shown.path.beam is None), (SCALE,) * (not scale_known)
        return beam + scale + (PHASE_SIGN,) * (not self.shown.operator.is_real)

    def solve(
        self, readings: Readings, assumptions: tuple[str, ...], scale_stderr: float = 0.0
    ) -> Recovery:
        """`scale_stderr` is the relative error that all the readings share."""
        readings, fit, diagnosis = decode_and_diagnose(
            self.shown, readings, self._decode, self._budget
        )
        added = 0.0
        if self._calibration_variance is not None:
            relative = (scale_stderr / 2) ** 2 + self._calibration_variance(fit.indices)
            variance = relative * np.abs(fit.values) ** 2
            fit, added = fit._replace(stderr=np.sqrt(fit.stderr**2 + variance)), variance.sum()
        return judge(self.shown.operator, Evidence(readings, fit, diagnosis, added), assumptions)
