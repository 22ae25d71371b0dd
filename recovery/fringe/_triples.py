"""A frame laid out for loops that vectorise. A triple is the three readings of one mask."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import allocating_subkernel, vector_subkernel
from phaseless.instrument.masks.fringe import Shape


class Triples(NamedTuple):
    y: np.ndarray
    """(repetition, shift, triple); NaN where missing or saturated."""
    extra: np.ndarray
    """The variance beyond the law, in the same order."""
    last_y: np.ndarray
    last_extra: np.ndarray
    """The same for the last rows, which measure the references."""
    present: int
    """How many of `y` are numbers."""


@allocating_subkernel
def split_triples(shape: Shape, y: np.ndarray, saturated: np.ndarray, extra: np.ndarray) -> Triples:
    size = shape.buckets * shape.slots
    planes, extras = np.empty((shape.repetitions, 3, size)), np.empty((shape.repetitions, 3, size))
    row, present = 0, 0
    for t in range(shape.repetitions):
        for triple in range(size):
            for shift in range(3):
                reading = np.nan if saturated[np.uint64(row)] else y[np.uint64(row)]
                planes[t, shift, triple], extras[t, shift, triple] = reading, extra[np.uint64(row)]
                row, present = row + 1, present + (not math.isnan(reading))
    last = np.empty(len(y) - row)
    for at in range(len(last)):
        last[at] = np.nan if saturated[row + at] else y[row + at]
    return Triples(planes, extras, last, extra[row:], present)


@vector_subkernel
def demodulate(y0: float, y1: float, y2: float) -> tuple[complex, float]:
    """The cross term and the total of one triple."""
    cross = complex((2 * y0 - y1 - y2) * (2 / 3), (y2 - y1) * (2 / math.sqrt(3)))
    return cross, (y0 + y1 + y2) * (4 / 3)
