"""The sizes of a Fringe design."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks.numerics import digits_needed

SHIFTS = np.exp(2j * np.pi * np.arange(3) / 3)
"""The three phases at which a mask is added to its reference."""
MAX_BASE = 512
# A number of buckets is one of these times a power of two, so that it has a fast transform.
ODD_PARTS = (1, 3, 5, 7, 9, 11)


class Shape(NamedTuple):
    """A design as its kernels take it."""

    n: int
    seed: int
    repetitions: int
    buckets: int
    base: int
    digits: int
    """How many digits of `base` spell a label."""
    slots: int
    """A bucket's pilot, digits and checks."""


def reference_rows(repetitions: int) -> int:
    return repetitions + 3 * math.comb(repetitions, 2)


def count_rows(n: int, repetitions: int, buckets: int, base: int, checks: int) -> int:
    slots = 1 + digits_needed(-(-n // buckets), base) + checks
    return 3 * repetitions * buckets * slots + reference_rows(repetitions)


def buckets_at_least(count: float) -> int:
    """The least allowed number of buckets that is not below `count`."""
    return min(odd << (max(math.ceil(count / odd), 1) - 1).bit_length() for odd in ODD_PARTS)
