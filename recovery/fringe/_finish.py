"""The last step: tying the values to the references.

The search treats each reference r as a free number, although it is ρ·x for a known mask ρ. These
few equations fix a scale that the triples hardly see, and slightly improve every value. "Tying the
values to the references" in docs/fringe.md derives each line.
"""

import math

import numpy as np

from phaseless.instrument.masks import kernel, reference_at, subkernel

_SWEEPS = 6
# The variance of a reference, over that of a value from one repetition.
_REFERENCE_VARIANCE = 1.5
# A repetition with this many times the noise of the best has not measured its reference well.
_WELL_MEASURED = 3.0
# This step comes after the check against the readings, so it may only make small corrections: a
# reference that is more variances off than this is left out.
_PLAUSIBLE = 25.0
# But under a lone entry, the ratio of |r| to |x| may be off by this share.
_LOOSE_RATIO = 0.1
# The share of the scale's variance that is added to each value's. It is not derived, but set so
# that the intervals of a lone entry cover.
_SCALE_SHARE = 0.5
# With this much χ² against it, the tie is not used. The triples cannot speak against its scale if
# one entry has this share of the energy.
_CONTRADICTION, _LONE = 12.0, 0.9


@kernel
def tie_to_references(
    seed: int,
    indices: np.ndarray,
    values: np.ndarray,
    references: np.ndarray,
    noise: np.ndarray,
    balance: float,
    variance: float,
    tail: float,
) -> np.ndarray:
    """Correct the `values`, whose `variance` is given, in place. Returns their new errors."""
    entries, repetitions = len(values), len(references)
    looseness = _REFERENCE_VARIANCE * repetitions + tail / variance
    spread, balance = (entries + looseness) * variance, max(balance, 1.0)
    dominance, least_noise = _dominance(values), np.inf
    for t in range(repetitions):
        least_noise = min(least_noise, noise[t])
    masks = np.empty(repetitions * entries, np.complex128)
    used, totals = np.empty(repetitions, np.complex128), np.empty(repetitions, np.complex128)
    count, measured, predicted = 0, 1e-300, 1e-300
    for t in range(repetitions):
        total = 0j
        for entry in range(entries):
            masks[count * entries + entry] = mask = reference_at(seed, t, indices[entry])
            total += mask * values[entry]
        allowed = _PLAUSIBLE * spread + (_LOOSE_RATIO * dominance) ** 2 * _energy(total)
        if noise[t] <= _WELL_MEASURED * least_noise and _energy(references[t] - total) <= allowed:
            used[count], totals[count], count = references[t], total, count + 1
            measured, predicted = measured + _energy(references[t]), predicted + _energy(total)
    # Two estimates of ln(scale), weighted by their information: the triples' is 0, with `balance`.
    log_scale, tie = math.log(measured / predicted) / 4, 8 * measured / (entries * variance + tail)
    scale, gaps = math.exp(log_scale * tie / (balance + tie)), 0.0
    for t in range(count):
        used[t] *= 1 / scale
        gaps += _energy(used[t] - totals[t] * scale) / spread
    is_off_scale = dominance < _LONE and log_scale**2 > _CONTRADICTION * (1 / balance + 1 / tie)
    if is_off_scale or gaps > count + _CONTRADICTION:
        # Light that no mask acts on adds to every r, and leaves the triples as they should be.
        count, scale, tie = 0, 1.0, 0.0
    for entry in range(entries):
        values[entry] *= scale
    _ridge(masks, values, used[:count], looseness)
    variance *= 1 - count / (entries + count + looseness)
    stderr = np.empty(entries)
    for entry in range(entries):
        stderr[entry] = math.sqrt(
            variance + _SCALE_SHARE * _energy(values[entry]) / (balance + tie)
        )
    return stderr


@subkernel
def _energy(value: complex) -> float:
    return value.real**2 + value.imag**2


@subkernel
def _dominance(values: np.ndarray) -> float:
    """The largest entry's share of the energy."""
    largest, total = 0.0, 0.0
    for entry in range(len(values)):
        largest, total = max(largest, _energy(values[entry])), total + _energy(values[entry])
    return largest / total


@subkernel
def _ridge(masks: np.ndarray, values: np.ndarray, targets: np.ndarray, looseness: float) -> None:
    """Move `values` towards masks·values = targets, by Kaczmarz's sweeps, which use the targets up.

    `masks` is flat, row after row. `looseness` is the variance of a target over that of a value.
    """
    for _ in range(_SWEEPS):
        for t in range(len(targets)):
            mask, gap = masks[t * len(values) :], targets[t]
            for entry in range(len(values)):
                gap -= mask[entry] * values[entry]
            gap *= 1 / (len(values) + looseness)
            targets[t] -= looseness * gap
            for entry in range(len(values)):
                values[entry] += gap * mask[entry].conjugate()
