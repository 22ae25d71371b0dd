"""Scaling the readings, and the law that links a reading's variance to its intensity."""

import math

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import kernel, vector_kernel
from phaseless.recovery._select import select

# The law has three terms, which a few hundred readings fix.
_SAMPLE = 300
# A variance this many times the law's was set on purpose, and is kept.
_DEAD_BAND = 2.0
# If the law overstates more than this share of the variances, there is no law: all are kept.
_LAWLESS = 0.05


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
    if not len(variance):
        return scaled, marks, NoiseLaw(0.0, 0.0, 0.0), np.zeros(len(y)), unit, _is_single(y)
    law, extra = _fit_law(scaled, spread)
    return scaled, marks, law, extra, unit, _is_single(y)


@kernel
def _is_single(y: np.ndarray) -> bool:
    """Whether every reading fits in single precision, and some need most of its digits."""
    needs_digits = False
    for reading in y:
        if np.float32(reading) != reading and not np.isnan(reading):
            return False
        needs_digits |= math.frexp(reading)[0] * 2**20 % 1 > 0
    return needs_digits


@vector_kernel
def _fit_law(y: np.ndarray, variance: np.ndarray) -> tuple[NoiseLaw, np.ndarray]:
    """The law, and for each reading the variance that it has beyond the law."""
    levels, spreads = np.empty(2 * _SAMPLE), np.empty(2 * _SAMPLE)
    count = 0
    for row in range(0, len(y), len(y) // _SAMPLE | 1):
        if variance[row] > 0 and not np.isnan(y[row]):
            levels[count], spreads[count] = max(y[row], 0.0), variance[row]
            count += 1
    law = _fit_sample(levels[:count], spreads[:count]) if count else NoiseLaw(0.0, 0.0, 0.0)
    # With no read noise, a count of zero is still uncertain by part of a photon.
    law = NoiseLaw(max(law.floor, law.shot**2 / 4, 1e-300), law.shot, law.flicker)
    extra = np.empty(len(y))
    for row in range(len(y)):
        lawful = noise_variance(law, y[row] if y[row] > 0 else 0.0)
        is_beyond = (variance[row] > _DEAD_BAND * lawful) & (not np.isnan(y[row]))
        extra[row] = variance[row] - lawful if is_beyond else 0.0
    return law, extra


@kernel
def _fit_sample(levels: np.ndarray, spreads: np.ndarray) -> NoiseLaw:
    """Least relative squares. A spike with an ordinary variance is damped, and then left out."""
    typical_slope = select(spreads / (levels + 1e-100), len(levels) // 2)
    law = NoiseLaw(0.0, 0.0, 0.0)
    for attempt in range(2):
        moments, targets = np.zeros(5), np.zeros(3)
        for at in range(len(levels)):
            level, spread = levels[at], spreads[at]
            if attempt and noise_variance(law, level) > _DEAD_BAND * spread:
                continue
            power = 1 / max(spread, min(typical_slope, 1e3 * spread) * level) ** 2
            for order in range(5):
                moments[order] += power
                if order < 3:
                    targets[order] += power * spread
                power *= level
        law = _solve_law(moments, targets)
    overstated = 0
    for at in range(len(levels)):
        overstated += noise_variance(law, levels[at]) > _DEAD_BAND * max(spreads[at], law.shot**2)
    return NoiseLaw(select(spreads, 0), 0.0, 0.0) if overstated > _LAWLESS * len(levels) else law


@kernel
def _solve_law(moments: np.ndarray, targets: np.ndarray) -> NoiseLaw:
    """The longest polynomial whose rising terms are determined and positive (an LDLᵀ solve)."""
    if not moments[0] > 0:
        return NoiseLaw(0.0, 0.0, 0.0)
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
