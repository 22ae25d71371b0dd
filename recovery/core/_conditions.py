"""The conditions that a design is planned for."""

import math
import numbers
from typing import NamedTuple

from phaseless.datasets import InputError
from phaseless.instrument.masks import Basis

_MOST_MISSING = 0.1


class Conditions(NamedTuple):
    photons: float
    """The mean photoelectrons a reading; infinite for no noise."""
    tail: float
    missing: float
    basis: Basis | None = None
    tight: bool = False
    """Whether to spare rows at the cost of margin."""
    mask_error: float = 0.0
    """The rms error that is expected in a mask's entries."""


def checked_conditions(
    photons: float | None,
    tail: float,
    missing: float = 0.0,
    basis: Basis | None = None,
    tight: bool = False,
    mask_error: float = 0.0,
) -> Conditions:
    photons = math.inf if photons is None else photons
    if not (isinstance(photons, numbers.Real) and photons > 0):
        raise InputError(f"photons is {photons!r}; give a number above 0, or None for no noise")
    if not (isinstance(tail, numbers.Real) and 0 <= tail < 1):
        raise InputError(f"tail is {tail!r}; give a share of the energy from 0 to below 1")
    if not (isinstance(missing, numbers.Real) and 0 <= missing <= _MOST_MISSING):
        raise InputError(f"missing is {missing!r}; give a share from 0 to {_MOST_MISSING}")
    if tight not in (True, False):
        raise InputError(f"tight is {tight!r}; give True or False")
    if not (isinstance(mask_error, numbers.Real) and 0 <= mask_error < 1):
        raise InputError(f"mask_error is {mask_error!r}; give an rms error from 0 to below 1")
    return Conditions(float(photons), tail, missing, basis, bool(tight), float(mask_error))
