"""Using r = ρ·x, which the search leaves aside."""

import math

import numpy as np

from phaseless.instrument.masks._jit import kernel
from phaseless.instrument.masks._phases import PHASORS, reference_steps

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


@kernel
def tied(
    seed: int,
    indices: np.ndarray,
    values: np.ndarray,
    references: np.ndarray,
    noise: np.ndarray,
    balance: float,
    variance: float,
    tail: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Values and their errors after using r = ρ·x, as far as a tail allows.

    It matters most when one entry dominates: the triples then fix |r|·|x|, but hardly their ratio,
    on which they have the information `balance`.
    """
    looseness = _REFERENCE_VARIANCE * len(references) + tail / variance
    spread, balance = (len(values) + looseness) * variance, max(balance, 1.0)
    energies = values.real**2 + values.imag**2
    dominance = energies.max() / energies.sum()
    masks = np.empty((len(references), len(values)), np.complex128)
    used = np.empty(len(references), np.complex128)
    count, measured, predicted = 0, 1e-300, 1e-300
    for t in range(len(references)):
        total = 0j
        for entry, step in enumerate(reference_steps(seed, t, indices)):
            masks[count, entry] = PHASORS[step]
            total += PHASORS[step] * values[entry]
        allowed = _PLAUSIBLE * spread + (_LOOSE_RATIO * dominance * abs(total)) ** 2
        if noise[t] <= _WELL_MEASURED * noise.min() and abs(references[t] - total) ** 2 <= allowed:
            used[count], count = references[t], count + 1
            measured, predicted = measured + abs(references[t]) ** 2, predicted + abs(total) ** 2
    tie = 8 * measured / (len(values) * variance + tail)
    scale = (measured / predicted) ** (tie / (balance + tie) / 4)
    values = _ridge(masks[:count], values * scale, used[:count] * (1 / scale), looseness)
    variance *= 1 - count / (len(values) + count + looseness)
    stderr = np.empty(len(values))
    for entry in range(len(values)):
        stderr[entry] = math.sqrt(variance + abs(values[entry]) ** 2 / (2 * (balance + tie)))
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
