"""Chooses the decoder of a design's profile."""

from phaseless.instrument.masks import Cphase
from phaseless.recovery._readings import Readings
from phaseless.recovery._verdict import Fit
from phaseless.recovery.cphase import _paper, _tuned

_PROFILES = {"tuned": _tuned, "paper": _paper}


def decode(design: Cphase, readings: Readings) -> Fit:
    return _PROFILES[design.profile].decode(design, readings)


def capacity(design: Cphase) -> int:
    return _PROFILES[design.profile].KEPT_PER_K * design.k
