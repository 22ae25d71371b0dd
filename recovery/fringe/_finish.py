"""The last step: tying the values to the references.

The search treats each reference r as a free number, although it is ρ·x for a known mask ρ. These
few equations fix a scale that the triples hardly see, and slightly improve every value. "Tying the
values to the references" in docs/fringe.md derives each line.
"""

import math

import numpy as np

from phaseless.instrument.masks import PHASORS, kernel, reference_steps
from phaseless.recovery.fringe._search import Outcome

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
    seed: int, outcome: Outcome, variance: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """The values and their errors, given the `variance` of each value before this step."""
    values, references, noise = outcome.values, outcome.references, outcome.noise
    looseness = _REFERENCE_VARIANCE * len(references) + tail / variance
    spread, balance = (len(values) + looseness) * variance, max(outcome.balance, 1.0)
    energies = values.real**2 + values.imag**2
    dominance = energies.max() / energies.sum()
    masks = np.empty((len(references), len(values)), np.complex128)
    used = np.empty(len(references), np.complex128)
    count, measured, predicted = 0, 1e-300, 1e-300
    for t in range(len(references)):
        total = 0j
        for entry, step in enumerate(reference_steps(seed, t, outcome.indices)):
            masks[count, entry] = PHASORS[step]
            total += PHASORS[step] * values[entry]
        allowed = _PLAUSIBLE * spread + (_LOOSE_RATIO * dominance * abs(total)) ** 2
        if noise[t] <= _WELL_MEASURED * noise.min() and abs(references[t] - total) ** 2 <= allowed:
            used[count], count = references[t], count + 1
            measured, predicted = measured + abs(references[t]) ** 2, predicted + abs(total) ** 2
    # Two estimates of ln(scale), weighted by their information: the triples' is 0, with `balance`.
    log_scale, tie = (
        math.log(measured / predicted) / 4,
        8 * measured / (len(values) * variance + tail),
    )
    scale = math.exp(log_scale * tie / (balance + tie))
    gaps = 0.0
    for t in range(count):
        gaps += abs(used[t] / scale - np.sum(masks[t] * values) * scale) ** 2 / spread
    is_off_scale = dominance < _LONE and log_scale**2 > _CONTRADICTION * (1 / balance + 1 / tie)
    if is_off_scale or gaps > count + _CONTRADICTION:
        # Light that no mask acts on adds to every r, and leaves the triples as they should be.
        count, scale, tie = 0, 1.0, 0.0
    values = _ridge(masks[:count], values * scale, used[:count] * (1 / scale), looseness)
    variance *= 1 - count / (len(values) + count + looseness)
    stderr = np.empty(len(values))
    for entry in range(len(values)):
        stderr[entry] = math.sqrt(
            variance + _SCALE_SHARE * abs(values[entry]) ** 2 / (balance + tie)
        )
    return values, stderr


@kernel
def _ridge(
    masks: np.ndarray, values: np.ndarray, targets: np.ndarray, looseness: float
) -> np.ndarray:
    """Move `values` towards masks·values = targets, by Kaczmarz's sweeps.

    `looseness` is the variance of a target over that of a value.
    """
    slack = np.zeros(len(targets), np.complex128)
    for _ in range(_SWEEPS):
        for t in range(len(targets)):
            gap = targets[t] - looseness * slack[t]
            for entry in range(len(values)):
                gap -= masks[t, entry] * values[entry]
            gap *= 1 / (len(values) + looseness)
            slack[t] += gap
            for entry in range(len(values)):
                values[entry] += gap * masks[t, entry].conjugate()
    return values
