"""Using r = ρ·x, which the search leaves aside."""

import math

import numpy as np

from phaseless.instrument.masks._jit import kernel
from phaseless.instrument.masks._phases import PHASORS, reference_steps

_SWEEPS = 6
# The variance of a reference, over that of a value from one repetition.
_REFERENCE_VARIANCE = 1.5


@kernel
def tied(
    seed: int,
    indices: np.ndarray,
    values: np.ndarray,
    references: np.ndarray,
    balance: float,
    variance: float,
    tail: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Values and their errors after using r = ρ·x, as far as a tail allows.

    It matters most when one entry dominates: the triples then fix |r|·|x|, but hardly their ratio,
    on which they have the information `balance`.
    """
    tie = 0.0
    for reference in references:
        tie += 8 * abs(reference) ** 2 / (len(values) * variance + tail)
    information = max(balance, 0.0) + tie
    scale = math.exp(_imbalance(seed, indices, values, references) * tie / information)
    looseness = _REFERENCE_VARIANCE * len(references) + tail / variance
    values = _tie_to_references(seed, indices, values * scale, references * (1 / scale), looseness)
    variance *= 1 - len(references) / (len(values) + len(references) + looseness)
    stderr = np.empty(len(values))
    for entry in range(len(values)):
        stderr[entry] = math.sqrt(variance + abs(values[entry]) ** 2 / (2 * information))
    return values, stderr


@kernel
def _imbalance(seed: int, indices: np.ndarray, values: np.ndarray, references: np.ndarray) -> float:
    """ln s, such that the values times s agree best with the references over s."""
    measured, predicted = 1e-300, 1e-300
    for t in range(len(references)):
        steps, total = reference_steps(seed, t, indices), 0j
        for entry in range(len(values)):
            total += PHASORS[steps[entry]] * values[entry]
        measured, predicted = measured + abs(references[t]) ** 2, predicted + abs(total) ** 2
    return math.log(measured / predicted) / 4


@kernel
def _tie_to_references(
    seed: int, indices: np.ndarray, values: np.ndarray, references: np.ndarray, looseness: float
) -> np.ndarray:
    """Values that also fit r = ρ·x, a few very exact measurements that the search left unused.

    `looseness` is the variance of a measured reference over that of a value. The method is ridge
    regression, by Kaczmarz's sweeps.
    """
    moved, slack = values.copy(), np.zeros(len(references), np.complex128)
    for _ in range(_SWEEPS):
        for t in range(len(references)):
            steps, gap = reference_steps(seed, t, indices), references[t] - looseness * slack[t]
            for entry in range(len(moved)):
                gap -= PHASORS[steps[entry]] * moved[entry]
            gap *= 1 / (len(moved) + looseness)
            slack[t] += gap
            for entry in range(len(moved)):
                moved[entry] += gap * PHASORS[steps[entry]].conjugate()
    return moved
