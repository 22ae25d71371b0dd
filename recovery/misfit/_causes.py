"""The common causes of a misfit, each with the way to undo it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.recovery.core import Readings, percent

# A correction mixes readings that are at most this many rows apart, as far as variances go.
_REACH = 6
_STEP = 1e-6
# An exponent this near a half means magnitudes.
_NEAR_A_HALF = 0.02


class Cause(NamedTuple):
    name: str
    remedy: str
    undo: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """From readings and parameters to the readings without the fault. Zeros change nothing."""
    size: int
    """The number of parameters."""
    amount: Callable[[np.ndarray, np.ndarray], str]
    """The fitted size in words, from the readings and the parameters."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """What a real bench can have, for each parameter."""


class Correction(NamedTuple):
    cause: Cause
    parameters: np.ndarray

    def describe(self, y: np.ndarray) -> str:
        return f"{self.cause.name}{self.cause.amount(y, self.parameters)}"


Chain = tuple[Correction, ...]


def undone(chain: Chain, y: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        for each in chain:
            y = each.cause.undo(y, each.parameters)
    return y


def corrected(chain: Chain, readings: Readings) -> Readings:
    """The readings without the faults, with their variances and marks carried through."""
    y, spread = readings.y, np.sqrt(readings.variance_at(np.fmax(readings.y, 0)))
    result, variance = undone(chain, y), np.zeros(len(y))
    marks = readings.saturated | is_clipped(chain, y)
    with np.errstate(all="ignore"):
        for first in range(_REACH):
            comb = np.arange(len(y)) % _REACH == first
            variance += (undone(chain, y + spread * comb) - result) ** 2
    for each in chain:
        if each.cause.name == SHIFT:
            marks = each.cause.undo(marks.astype(float), each.parameters) > 0
    return readings.replaced(result, variance, marks)


def slopes(chain: Chain, y: np.ndarray) -> np.ndarray:
    """(row, parameter): how the corrected readings change with each parameter of the chain."""
    result, columns = undone(chain, y), []
    for at, (cause, parameters) in enumerate(chain):
        for step in _STEP * np.eye(cause.size):
            moved = (*chain[:at], Correction(cause, parameters + step), *chain[at + 1 :])
            columns.append((undone(moved, y) - result) / _STEP)
    return np.array(columns).reshape(-1, len(y)).T


def _with_mean_of(y: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A bent response leaves the scale open. Keeping the mean makes it independent of the unit."""
    return other * (np.nansum(y) / np.nansum(other))


def _power(y: np.ndarray, exponent: float) -> np.ndarray:
    return np.sign(y) * np.abs(y) ** exponent


def _after(y: np.ndarray) -> np.ndarray:
    """Each row's predecessor. That of the first is unknown."""
    return np.r_[np.nan, y[:-1]]


def _without_overlap(y: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Solve y = (1 − share)·I + share·(the previous I) for I, row by row."""
    from scipy.signal import lfilter

    lost = np.isnan(y)
    known = lfilter([1.0], [1 - share[0], share[0]], np.where(lost, np.nansum(y) / len(y), y))
    return np.where(lost | np.isnan(_after(y)), np.nan, known)


def _drift(degree: int) -> Cause:
    def power(rows: int, terms: np.ndarray) -> np.ndarray:
        swing = chebyshev.chebval(np.linspace(-1, 1, rows), [0, *terms])
        return np.maximum(1 + swing - swing.mean(), 1e-2)

    return Cause(
        "drift of the source",
        "monitor its power, or read a reference target between the masks",
        lambda y, terms: y / power(len(y), terms),
        degree,
        lambda y, terms: f" by {percent(np.ptp(power(len(y), terms)))}",
    )


def _percent(_: np.ndarray, share: np.ndarray) -> str:
    return f" of {percent(share[0])}"


_SETTLE = "wait longer after each mask, or drop its first samples with --settle"
_LINEARISE = "turn off any gamma, and calibrate the response with flats"
BACKGROUND = Cause(
    "a background",
    "subtract a dark that is taken with the stray light present",
    lambda y, level: y - level[0],
    1,
    lambda y, level: f" of {percent(level[0] / np.nanmean(y))} of the mean reading",
)
POWER_LAW = Cause(
    "a power-law response",
    f"{_LINEARISE}, since the scale is only guessed",
    lambda y, bend: _with_mean_of(y, _power(y, np.exp(bend[0]))),
    1,
    lambda _, bend: f" with the exponent {np.exp(-bend[0]):.3g}",
    (-1.2, 1.2),
)
_COMPRESSION = Cause(
    "a response that flattens in bright light",
    f"{_LINEARISE}, or dim the light",
    lambda y, bend: _with_mean_of(y, y / np.maximum(1 - bend[0] * y / np.fmax.reduce(y), 0.02)),
    1,
    lambda _, bend: f", by {percent(bend[0])} at the brightest",
    (-3.0, 0.95),
)
DETECTOR_LAG = Cause(
    "lag from the previous readings",
    _SETTLE,
    lambda y, share: (y - share[0] * _after(y)) / (1 - share[0]),
    1,
    _percent,
    (-0.5, 0.9),
)
_MASK_LAG = Cause(
    "lag from the previous mask", _SETTLE, _without_overlap, 1, _percent, (-0.5, 0.49)
)
FITTED_CAUSES = (BACKGROUND, POWER_LAW, _COMPRESSION, DETECTOR_LAG, _MASK_LAG, _drift(3), _drift(9))
"""In the order in which they are undone, which is from the detector back to the source."""
RESPONSES = (POWER_LAW, _COMPRESSION)
"""These leave the scale open, and are too alike to be fitted together."""

SHIFT, _CLIPPING = "a shift of the readings", "clipping"


def _fixed(name: str, remedy: str, undo: Callable, amount: str = "", *known: float) -> Correction:
    return Correction(Cause(name, remedy, undo, 0, lambda *_: amount), np.array(known))


def magnitudes(unit: float) -> Correction:
    """The square is taken in the user's unit, so that the scale comes out right."""
    name, remedy = "magnitudes in place of intensities", "give |Φx|², not |Φx|"
    return _fixed(name, remedy, lambda y, _: _power(y, 2) * unit**2)


def is_a_square_root(correction: Correction) -> bool:
    is_power = correction.cause is POWER_LAW
    return is_power and abs(np.exp(-correction.parameters[0]) - 0.5) < _NEAR_A_HALF


def shift(rows: int, first: int = 0) -> Correction:
    """From mask `first` on, each reading stands `rows` places too late."""

    def undo(y: np.ndarray, _: np.ndarray) -> np.ndarray:
        places = np.arange(first, len(y)) + rows
        is_known = (places >= first) & (places < len(y))
        return np.r_[y[:first], np.where(is_known, y[places % len(y)], np.nan)]

    amount = f" by {rows:+d} rows" + f" from about row {first:,} on" * bool(first)
    return _fixed(SHIFT, "check the trigger, and where the file starts", undo, amount)


def clipping(level: float, share: float) -> Correction:
    """Readings from `level` on are only lower bounds."""
    remedy = "shorten the exposure, or give the level with --saturation"
    return _fixed(_CLIPPING, remedy, lambda y, _: y, f" of {percent(share)} of the readings", level)


def is_clipped(chain: Chain, y: np.ndarray) -> np.ndarray:
    levels = [each.parameters[0] for each in chain if each.cause.name == _CLIPPING]
    return y >= min(levels, default=np.inf)
