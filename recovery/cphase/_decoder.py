"""Chooses the decoder of a design's profile."""

import numpy as np

from phaseless.instrument.masks.cphase import CphaseOperator
from phaseless.recovery.core import Fit, Readings
from phaseless.recovery.cphase import _paper, _tuned

_PROFILES = {"tuned": _tuned, "paper": _paper}
# Most masks pass no light, so this quantile of the readings can stand in for a dark.
_DARK_QUANTILE = 0.4


def decode(operator: CphaseOperator, readings: Readings) -> Fit:
    background = 0.0
    if not readings.dark_known and (present := readings.y[~np.isnan(readings.y)]).size:
        background = float(np.quantile(present, _DARK_QUANTILE))
        readings = readings._replace(y=readings.y - background)
    return _PROFILES[operator.profile].decode(operator, readings)._replace(background=background)


def capacity(operator: CphaseOperator) -> int:
    return _PROFILES[operator.profile].KEPT_PER_K * operator.k
