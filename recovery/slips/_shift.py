"""Readings that belong to other masks: a late camera, or a reading that was lost or doubled."""

from functools import partial

import numpy as np

from phaseless.recovery.core import Readings
from phaseless.recovery.effects import Cause
from phaseless.recovery.slips._slip import Slip

_SHIFTS = tuple(sign * rows for rows in range(1, 9) for sign in (1, -1))
# With nothing to go by, a lost or doubled reading is sought at so many places.
_PLACES = 8


def shift(rows: int, first: int = 0) -> Slip:
    """From mask `first` on, each reading stands `rows` places too late."""
    words = f"a shift of the readings by {rows:+d} rows"
    if first:
        words += (
            f" from about row {first:,} on, where some were {'doubled' if rows > 0 else 'lost'}"
        )
    remedy = "check the trigger, the camera's buffer, and where the file starts"
    return Slip(Cause(words, remedy, share=1.0), partial(_shifted, rows, first), is_shift=True)


def likely_shifts(count: int) -> list[Slip]:
    """For a frame of so many readings, the commonest first."""
    whole, places = [shift(each) for each in _SHIFTS], np.arange(1, _PLACES) * count // _PLACES
    partway = [shift(rows, int(first)) for rows in (-1, 1) for first in places]
    return [*whole[:6], *partway, *whole[6:]]


def placed_shift(outputs: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> tuple[Slip, float]:
    """The shift that fits best, and its gain in log-likelihood.

    Each output has its readings as they were given, their prediction, and its variance.
    """

    def costs(rows: int) -> np.ndarray:
        squares = (
            (_moved(y, rows, 0, np.nan) - mean) ** 2 / variance for y, mean, variance in outputs
        )
        # Student's t, so that no one reading decides.
        return np.array([2 * np.log1p(each / 3) for each in squares])

    plain, found = costs(0), []
    for rows in _SHIFTS:
        gains = np.cumsum(np.nansum(plain - costs(rows), axis=0)[::-1])[::-1]
        found.append((float(gains.max()), rows, int(gains.argmax())))
    gain, rows, first = max(found)
    return shift(rows, first * (first > abs(rows) + 1)), gain


def _shifted(rows: int, first: int, readings: Readings) -> Readings:
    return readings._replace(
        y=_moved(readings.y, rows, first, np.nan),
        saturated=_moved(readings.saturated, rows, first, False),
        extra=_moved(readings.extra, rows, first, 0.0),
    )


def _moved(values: np.ndarray, rows: int, first: int, unknown: float) -> np.ndarray:
    places = np.arange(first, len(values)) + rows
    is_known = (places >= first) & (places < len(values))
    return np.r_[values[:first], np.where(is_known, values[places % len(values)], unknown)]
