"""Scaling the readings, and the law that links a reading's variance to its intensity."""

import math

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import subkernel, vector_kernel
from phaseless.recovery.core._select import select

# The law has three terms, which a few hundred readings fix.
_SAMPLE = 300
# A variance this many times the law's was set on purpose, and is kept.
_DEAD_BAND = 2.0
# If the law overstates more than this share of the variances, there is no law: all are kept.
_LAWLESS = 0.05
_NO_NOISE = NoiseLaw(0.0, 0.0, 0.0)


@vector_kernel
def scale_and_fit(
    y: np.ndarray, variance: np.ndarray, saturated: np.ndarray
) -> tuple[np.ndarray, np.ndarray, NoiseLaw, np.ndarray, float, bool]:
    """y, saturated, law, extra and unit for `Readings`, and whether y is in single precision.

    `variance` may be empty. The unit is infinite if a reading is, and NaN if a variance is not
    valid.
    """
    total = 0.0
    for row in range(len(y)):
        total += y[row] if y[row] > 0 else np.inf if y[row] == -np.inf else 0.0
    # A power of two, so that scaling rounds nothing.
    unit = math.ldexp(1.0, math.frexp(total / len(y))[1] // 2) if total < np.inf else np.inf
    scaled, spread, marks = np.empty(len(y)), np.empty(len(variance)), np.empty(len(y), np.bool_)
    factor = 1 / unit**2
    for row in range(len(y)):
        scaled[row] = y[row] * factor
    invalid = 0
    for row in range(len(variance)):
        spread[row] = variance[row] * factor * factor
        scaled[row] = np.nan if variance[row] == np.inf else scaled[row]
        invalid += not ((variance[row] >= 0) | np.isnan(y[row]))
    for row in range(len(y)):
        marks[row] = saturated[row] & (not np.isnan(scaled[row]))
    unit = np.nan if invalid else unit
    extra = np.empty(len(y))
    law = _fit_law(scaled, spread, np.empty(6 * _SAMPLE)) if len(spread) else _NO_NOISE
    for row in range(len(spread)):
        lawful = noise_variance(law, scaled[row] if scaled[row] > 0 else 0.0)
        is_beyond = (spread[row] > _DEAD_BAND * lawful) & (not np.isnan(scaled[row]))
        extra[row] = spread[row] - lawful if is_beyond else 0.0
    for row in range(len(spread), len(y)):
        extra[row] = 0.0
    return scaled, marks, law, extra, unit, _is_single(y)


@subkernel
def _is_single(y: np.ndarray) -> bool:
    """Whether every reading fits in single precision, and some need most of its digits."""
    needs_digits = False
    for reading in y:
        if np.float32(reading) != reading and not np.isnan(reading):
            return False
        needs_digits |= math.frexp(reading)[0] * 2**20 % 1 > 0
    return needs_digits


@subkernel
def _fit_law(y: np.ndarray, variance: np.ndarray, room: np.ndarray) -> NoiseLaw:
    """The law of a sample of the readings, which takes fewer than 2·`_SAMPLE` of them."""
    levels, spreads, slopes = room[: 2 * _SAMPLE], room[2 * _SAMPLE :], room[4 * _SAMPLE :]
    count = 0
    for row in range(0, len(y), len(y) // _SAMPLE | 1):
        if variance[row] > 0 and not np.isnan(y[row]):
            levels[count], spreads[count] = max(y[row], 0.0), variance[row]
            slopes[count], count = spreads[count] / (levels[count] + 1e-100), count + 1
    law = _NO_NOISE
    if count:
        law = _fit_sample(levels[:count], spreads[:count], select(slopes[:count], count // 2))
    # With no read noise, a count of zero is still uncertain by part of a photon.
    return NoiseLaw(max(law.floor, max(law.shot**2 / 4, 1e-300)), law.shot, law.flicker)


@subkernel
def _fit_sample(levels: np.ndarray, spreads: np.ndarray, typical_slope: float) -> NoiseLaw:
    """Least relative squares. A spike with an ordinary variance is damped, and then left out."""
    law = _NO_NOISE
    for _ in range(2):
        # Weighted sums of the level's powers (m), and of those times the variance (t).
        m0 = m1 = m2 = m3 = m4 = t0 = t1 = t2 = 0.0
        for at in range(len(levels)):
            level, spread = levels[at], spreads[at]
            if noise_variance(law, level) > _DEAD_BAND * spread:
                continue
            w0 = 1 / max(spread, min(typical_slope, 1e3 * spread) * level) ** 2
            w1, w2 = w0 * level, w0 * level * level
            m0, m1, m2, m3, m4 = m0 + w0, m1 + w1, m2 + w2, m3 + w2 * level, m4 + w2 * level * level
            t0, t1, t2 = t0 + w0 * spread, t1 + w1 * spread, t2 + w2 * spread
        law = _solve_law((m0, m1, m2, m3, m4), (t0, t1, t2))
    overstated, least = 0, np.inf
    for at in range(len(levels)):
        overstated += noise_variance(law, levels[at]) > _DEAD_BAND * max(spreads[at], law.shot**2)
        least = min(least, spreads[at])
    return NoiseLaw(least, 0.0, 0.0) if overstated > _LAWLESS * len(levels) else law


@subkernel
def _solve_law(moments: tuple[float, ...], targets: tuple[float, ...]) -> NoiseLaw:
    """The longest polynomial whose rising terms are determined and positive (an LDLᵀ solve)."""
    if not moments[0] > 0:
        return _NO_NOISE
    l10, l20 = moments[1] / moments[0], moments[2] / moments[0]
    d1, shot, flicker = moments[2] - l10 * moments[1], 0.0, 0.0
    if d1 > 1e-9 * moments[2]:
        l21 = (moments[3] - l20 * moments[1]) / d1
        d2 = moments[4] - l20 * moments[2] - l21 * l21 * d1
        z1 = targets[1] - l10 * targets[0]
        if d2 > 1e-9 * moments[4]:
            flicker = max((targets[2] - l20 * targets[0] - l21 * z1) / d2, 0.0)
        shot = max(z1 / d1 - l21 * flicker, 0.0)
    return NoiseLaw(targets[0] / moments[0] - (l10 * shot + l20 * flicker), shot, flicker)
