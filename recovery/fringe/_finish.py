"""Using r = ρ·x, which the search leaves aside."""

import math

import numpy as np

from phaseless.instrument.masks._jit import kernel
from phaseless.instrument.masks._phases import PHASORS, reference_steps

_SWEEPS = 6


@kernel
def imbalance(seed: int, indices: np.ndarray, values: np.ndarray, references: np.ndarray) -> float:
    """ln s, such that the values times s agree best with the references over s."""
    measured, predicted = 1e-300, 1e-300
    for t in range(len(references)):
        steps, total = reference_steps(seed, t, indices), 0j
        for entry in range(len(values)):
            total += PHASORS[steps[entry]] * values[entry]
        measured, predicted = measured + abs(references[t]) ** 2, predicted + abs(total) ** 2
    return math.log(measured / predicted) / 4


@kernel
def tie_to_references(
    seed: int, indices: np.ndarray, values: np.ndarray, references: np.ndarray, looseness: float
) -> np.ndarray:
    """Values that also fit r = ρ·x, a few very exact measurements that the search left unused.

    `looseness` is the variance of a measured reference over that of a value. The method is ridge
    regression, by Kaczmarz's sweeps.
    """
    tied, slack = values.copy(), np.zeros(len(references), np.complex128)
    for _ in range(_SWEEPS):
        for t in range(len(references)):
            steps, gap = reference_steps(seed, t, indices), references[t] - looseness * slack[t]
            for entry in range(len(tied)):
                gap -= PHASORS[steps[entry]] * tied[entry]
            gap *= 1 / (len(tied) + looseness)
            slack[t] += gap
            for entry in range(len(tied)):
                tied[entry] += gap * PHASORS[steps[entry]].conjugate()
    return tied
