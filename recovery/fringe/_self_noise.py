"""The noise and the background of uncalibrated readings, from the redundancy in each triple."""

import numpy as np

from phaseless.instrument.masks.fringe import SHIFTS, FringeOperator, reference_rows
from phaseless.recovery.core import Readings
from phaseless.recovery.fringe._references import MEDIAN_OF_CHI2

_ROUNDS = 6
# Triples that are this many variances off are left out.
_SPIKE = 20.0


def with_own_noise(operator: FringeOperator, readings: Readings) -> tuple[Readings, float]:
    """The readings less their background, with a variance law a + b·I; and the background.

    With a background o, each triple obeys |c|² = p·(s − 4o) − p², where p = |r|². That is a line in
    s for each repetition, and the scatter about the lines is the noise.
    """
    y = np.where(readings.saturated, np.nan, readings.y)
    triples = y[: -reference_rows(operator.shape.repetitions)].reshape(
        operator.shape.repetitions, -1, 3
    )
    complete = ~np.isnan(triples.sum(axis=2))
    triples = np.where(complete[..., None], triples, 0)
    cross, total = 4 / 3 * triples @ SHIFTS.conj(), 4 / 3 * triples.sum(axis=2)
    direct = np.nan_to_num(
        y[-reference_rows(operator.shape.repetitions) :][: operator.shape.repetitions]
    )
    heights = np.abs(cross) ** 2

    def mismatch_at(powers: np.ndarray, background: float) -> np.ndarray:
        return heights - powers[:, None] * (total - 4 * background - powers[:, None])

    # A lone entry gives every triple the same s, and so no slope, but then s = 2·|c| + 4o.
    lone = float(np.median((total - 2 * np.abs(cross))[complete])) / 4
    starts = [_lines(heights, total, complete), (np.median(np.abs(cross), axis=1), lone)]
    powers, background = min(
        starts, key=lambda each: np.median(np.abs(mismatch_at(*each))[complete])
    )
    variance, law = np.ones_like(total), np.zeros(2)
    for _ in range(_ROUNDS):
        p, mismatch = powers[:, None], mismatch_at(powers, background)
        scale = np.median(mismatch[complete] ** 2 / variance[complete]) / MEDIAN_OF_CHI2
        kept = complete & (mismatch**2 <= _SPIKE * scale * variance)
        slopes = (4 / 3 * (2 * (cross[..., None] * SHIFTS).real - p[..., None])) ** 2
        terms = np.stack([slopes.sum(2), (slopes * np.maximum(triples - background, 0)).sum(2)], -1)
        law = _fit_law(terms[kept] / variance[kept, None], mismatch[kept] ** 2 / variance[kept])
        variance = terms @ law + 1e-3 * np.mean(terms @ law) + 1e-200
        own, own_variance = direct - powers - background, law[0] + law[1] * powers + 1e-200
        own_weights = (own**2 < _SPIKE * own_variance) / own_variance
        slopes = total - 4 * background - 2 * p
        step = _newton_step(slopes, p, mismatch, kept / variance, own, own_weights)
        powers, background = np.maximum(powers + step[:-1], 0), background + step[-1]
    return readings._replace(y=readings.y - background).with_noise(*law), float(background)


def _lines(
    heights: np.ndarray, totals: np.ndarray, complete: np.ndarray
) -> tuple[np.ndarray, float]:
    """First values of each p, from medians of slopes, and of the background."""
    rise, run = np.diff(heights, axis=1), np.diff(totals, axis=1)
    usable = complete[:, 1:] & complete[:, :-1] & (np.abs(run) > 0.3 * np.median(np.abs(run)))
    slopes = np.array(
        [
            np.median(a[ok] / b[ok]) if ok.any() else 0.0
            for a, b, ok in zip(rise, run, usable, strict=True)
        ]
    )
    best = int(np.argmax(slopes))
    p, rows = max(slopes[best], 1e-12), complete[best]
    excess = totals[best, rows] - p - heights[best, rows] / p
    return np.maximum(slopes, 0), float(np.median(excess)) / 4 if rows.any() else 0.0


def _fit_law(terms: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Least squares for two terms that may not be negative."""
    law = np.linalg.lstsq(terms, squares)[0]
    if law.min() < 0:
        term = terms[:, law.argmax()]
        return np.eye(2)[law.argmax()] * (term @ squares) / (term @ term)
    return law


def _newton_step(
    slopes: np.ndarray,
    powers: np.ndarray,
    mismatch: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    own_weights: np.ndarray,
) -> np.ndarray:
    """The Gauss–Newton step in each p, and last in the background.

    `own` is the error of each reference's own reading, which is p + o.
    """
    by_background = np.broadcast_to(-4 * powers, slopes.shape)
    normal = np.diag(np.r_[np.sum(weights * slopes**2, 1), np.sum(weights * by_background**2)])
    normal[-1, :-1] = normal[:-1, -1] = np.sum(weights * slopes * by_background, 1)
    pull = np.r_[np.sum(weights * slopes * mismatch, 1), np.sum(weights * by_background * mismatch)]
    reading = np.column_stack([np.eye(len(own)), np.ones(len(own))])
    normal += reading.T @ (own_weights[:, None] * reading)
    return np.linalg.lstsq(normal, pull + reading.T @ (own_weights * own), rcond=1e-9)[0]
