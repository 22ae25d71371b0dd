"""From readings to the buckets of whatever the entries found so far leave unexplained.

It is one step of expectation propagation. In each triple, the unexplained part of a·x has a
Gaussian prior of variance `tail`. With a wide prior the result is plain three-phase demodulation.
With a narrow one it is the gradient of the likelihood, which has half the noise and does not need
a bright reference. A missing reading has no weight, and needs no other care.

"Sensing the residual" in docs/fringe.md derives each line.
"""

from typing import NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import kernel
from phaseless.instrument.masks.fringe import SHIFTS, odd_roots, transform
from phaseless.recovery.fringe._references import References

# A reading is an outlier beyond these multiples of its variance from noise, from the tail's
# interference with the field, and from the tail's own intensity.
_NOISE_GATE, _INTERFERENCE_GATE, _INTENSITY_GATE = 36.0, 50.0, 100.0
# In a triple with a gap, no reading counts as more exact than this share of the prior, so that the
# 2 × 2 inverse keeps some digits.
_SHARPEST = 1e-13
# How freely the prediction may rescale while |r| is corrected. It is below 1 because a lone entry
# makes the two scalings alike.
_LEEWAY = 0.95
# The step in |r| is linearised, and so is kept below this share.
_LARGEST_GROWTH = 0.3
# The prediction is rough while the tail is this many times a mean reading's variance.
_ROUGH = 10.0


class Sensed(NamedTuple):
    residual: np.ndarray
    """(repetition, bucket, slot)."""
    noise: np.ndarray
    """The variance of one value of `residual`, for each repetition."""
    growth: np.ndarray
    """The relative change of each |r| that the readings ask for."""
    chi2: float
    readings: int
    """How many readings `chi2` counts: those that are neither missing nor outliers."""
    balance: float
    """The information on scaling the references up and the entries down, or the reverse."""


class _Update(NamedTuple):
    learnt: float
    left: float
    """The mean shares of the prior variance that were learnt, and that are left."""
    growth: float
    coupling: float
    """How much a growth of |r| looks like a growth of the prediction."""
    balance: float
    chi2: float
    readings: int


@kernel
def sense(
    y: np.ndarray,
    law: NoiseLaw,
    extra: np.ndarray,
    references: References,
    cells: np.ndarray,
    tail: float,
) -> Sensed:
    """`cells` holds the entries' sums in each (repetition, bucket, slot), and is overwritten."""
    repetitions, buckets, slots = cells.shape
    roots, size = odd_roots(buckets), buckets * slots
    noise, growth = np.empty(repetitions), np.zeros(repetitions)
    chi2, readings, balance = 0.0, 0, 0.0
    for t in range(repetitions):
        sketch = transform(cells[t], roots)
        rows = slice(3 * t * size, 3 * (t + 1) * size)
        usable = references.usable[t * size : (t + 1) * size]
        update = _update(
            y[rows], law, extra[rows], usable, references.values[t], sketch.reshape(-1), tail
        )
        chi2, readings = chi2 + update.chi2, readings + update.readings
        growth[t], balance, learnt = update.growth, balance + update.balance, update.learnt
        side_effect = update.growth * update.coupling
        # Dividing by the share that was learnt undoes the prior's shrinkage.
        gain = 1 / (learnt * buckets) if learnt > 0 else 0.0
        noise[t] = tail * update.left * gain if learnt > 0 else np.inf
        back = transform(sketch, np.conj(roots))
        for bucket in range(buckets):
            for slot in range(slots):
                cells[t, bucket, slot] = (
                    back[bucket, slot] * gain - side_effect * cells[t, bucket, slot]
                )
    return Sensed(cells, noise, growth, chi2, readings, balance)


@kernel
def _update(
    y: np.ndarray,
    law: NoiseLaw,
    extra: np.ndarray,
    usable: np.ndarray,
    reference: complex,
    sketch: np.ndarray,
    tail: float,
) -> _Update:
    """Replace each predicted a·x of one repetition by the posterior mean of its error."""
    # While the prediction is worse than a reading, the reading tells its own variance better.
    is_rough = tail > _ROUGH * noise_variance(law, 1.0)
    precision = 2 / tail
    learnt, left, chi2, readings = 0.0, 0.0, 0.0, 0
    # Normal equations for growing the reference (r) and the prediction (a) by small shares.
    rr, ra, aa, pull_r, pull_a = 0.0, 0.0, 0.0, 0.0, 0.0
    weights, errors, along, across = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    for triple in range(len(sketch)):
        total, mean_error, mean_along, mean_across = 0.0, 0.0, 0.0, 0.0
        has_gap = np.isnan(y[3 * triple] + y[3 * triple + 1] + y[3 * triple + 2])
        blur = _SHARPEST * tail if has_gap else 0.0
        for shift in range(3):
            row = 3 * triple + shift
            field = 0.5 * (reference + SHIFTS[shift] * sketch[triple])
            predicted = field.real**2 + field.imag**2
            level = max(y[row], 0.0) if is_rough else predicted + tail / 4
            variance = noise_variance(law, level) + extra[row]
            error = y[row] - predicted
            gate = _NOISE_GATE * variance
            gate += tail * (_INTERFERENCE_GATE * predicted + _INTENSITY_GATE * tail)
            weight = 0.0
            if usable[triple] and error**2 <= gate:
                weight = 1 / (variance + blur * (predicted + tail))
                chi2, readings = chi2 + weight * error**2, readings + 1
                by_r = field.real * reference.real + field.imag * reference.imag
                by_a = 2 * predicted - by_r
                rr, ra, aa = rr + weight * by_r**2, ra + weight * by_r * by_a, aa + weight * by_a**2
                pull_r, pull_a = pull_r + weight * by_r * error, pull_a + weight * by_a * error
            else:
                error = 0.0
            # The reading changes by along·Re δ + across·Im δ + |δ|²/4 for an error δ in a.
            turned = field * SHIFTS[shift].conjugate()
            weights[shift], errors[shift] = weight, error - tail / 4
            along[shift], across[shift] = turned.real, turned.imag
            total += weight
            mean_error += weight * errors[shift]
            mean_along += weight * turned.real
            mean_across += weight * turned.imag
        if total == 0:
            sketch[triple], left = 0, left + 1
            continue
        # The three readings share the intensity of the unexplained part, so their mean is
        # weighted apart from their differences.
        share = 1 / total
        mean_error, mean_along, mean_across = (
            mean_error * share,
            mean_along * share,
            mean_across * share,
        )
        common = 1 / (share + tail**2 / 16)
        xx, xy, yy = (
            common * mean_along**2,
            common * mean_along * mean_across,
            common * mean_across**2,
        )
        gx, gy = common * mean_along * mean_error, common * mean_across * mean_error
        for shift in range(3):
            dx, dy = along[shift] - mean_along, across[shift] - mean_across
            weight, error = weights[shift], errors[shift] - mean_error
            xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
            gx, gy = gx + weight * dx * error, gy + weight * dy * error
        # The posterior mean of δ solves ([[xx, xy], [xy, yy]] + precision)·δ = (gx, gy).
        determinant = max(xx * yy - xy * xy, 0.0)
        inverse = 1 / (determinant + precision * (xx + yy + precision))
        sketch[triple] = complex(
            ((yy + precision) * gx - xy * gy) * inverse, ((xx + precision) * gy - xy * gx) * inverse
        )
        learnt += (determinant + precision * (xx + yy) / 2) * inverse
        left += precision * ((xx + yy) / 2 + precision) * inverse
    step, coupling = 0.0, ra / aa if aa > 0 else 0.0
    if rr > 0 and not is_rough:
        step = (pull_r - _LEEWAY * coupling * pull_a) / (rr - _LEEWAY * coupling * ra)
        step = min(max(step, -_LARGEST_GROWTH), _LARGEST_GROWTH)
    size = len(sketch)
    return _Update(learnt / size, left / size, step, coupling, rr - coupling * ra, chi2, readings)
