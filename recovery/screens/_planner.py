"""Choosing the number of screens. Released calls keep their masks for ever."""

import math

from phaseless.datasets import InputError
from phaseless.instrument.masks import Operator, Screens
from phaseless.recovery.core import Conditions

_READ_NOISE_E = 3.0
# The fewest screens that a start from nothing can solve, and the most that are planned.
_FEWEST, _MOST = 3, 64
# Small fields need at least this many readings beyond the unknowns, to rule out chance.
_SPARE = 48
# So much of a screen may be lost from the fewest.
_SLACK = 0.1
# The squared error that is planned for, over the energy. Fidelity is 1 less this.
_WANTED = 0.04
# Dim readings are mostly read noise, and weigh about this much more than at the mean.
_DIM = 4.2
# Nearly dark readings have no phase to speak of, which costs the more the fewer are spare.
_CROWDING = 0.35
# Below this, an output counts as dark.
_FEWEST_PHOTONS = 12.0


def smallest_design(n: int, k: int | None, conditions: Conditions, seed: int) -> Screens:
    """The fewest screens that give a fidelity above 0.95 in 99% of outputs."""
    basis = conditions.basis
    count = Screens(n, seed=seed, basis=basis).k
    if k not in (None, count) or (conditions.tail and basis is None):
        raise InputError("screens recover every pixel or mode; leave out k and the tail")
    for screens in range(_FEWEST, _MOST + 1) if conditions.photons >= _FEWEST_PHOTONS else ():
        present = screens * (1 - conditions.missing)
        # The errors of few pixels scatter about their mean.
        error = _squared_error(present, conditions.photons) * (1 + 4 / math.sqrt(count))
        # A tail blurs the readings, and a start from nothing then needs another screen.
        if (
            present > _FEWEST - _SLACK + (conditions.tail > 0)
            and (present - 2) * count >= _SPARE
            and error <= _WANTED
        ):
            return Screens(n, screens, seed, basis)
    raise InputError(
        f"nothing will work at {conditions.photons:g} photons a reading; expose for at least "
        f"{_FEWEST_PHOTONS:g}, or bin pixels"
    )


def expected_error(operator: Operator, photons: float, tail: float) -> float | None:
    screens = operator.rows / operator.k
    return (
        math.sqrt(tail + tail / (screens - 2) / 2 + _squared_error(screens, photons))
        if screens >= _FEWEST
        else None
    )


def _squared_error(screens: float, photons: float) -> float:
    """A reading measures one of a field's two parts, and the fit leaves screens − 2 to average."""
    noise = (1 + _DIM * _READ_NOISE_E**2 / photons) / (2 * photons)
    return noise * (1 + _CROWDING / (screens - 2)) / (screens - 2)
