"""Pseudo-random phases for dense masks."""

import numpy as np

from phaseless.instrument.masks.numerics._hash import Word, combine, stream
from phaseless.instrument.masks.numerics._jit import kernel, subkernel

STEPS = 1024
"""Every phase is a whole number of these parts of a turn."""
PHASORS = np.exp(2j * np.pi * np.arange(STEPS) / STEPS)
# The first counter under the seed, for a reference mask.
_REFERENCE = 4


@subkernel
def step_of(word: Word) -> int:
    """The phase that a word's lowest bits give."""
    return np.int64(word & np.uint64(STEPS - 1))  # type: ignore[return-value]


def reference_steps(seed: int, number: int, indices: np.ndarray) -> np.ndarray:
    """The phases of one reference mask ρ at these pixels."""
    return random_steps(seed, _REFERENCE, number, indices)


@subkernel
def reference_at(seed: int, number: int, index: int) -> complex:
    """One entry of a reference mask ρ."""
    return PHASORS[step_of(combine(stream(seed, _REFERENCE, number), index))]


@kernel
def random_steps(seed: int, purpose: int, number: int, indices: np.ndarray) -> np.ndarray:
    key = stream(seed, purpose, number)
    steps = np.empty(len(indices), np.int64)
    for at in range(len(indices)):
        steps[at] = step_of(combine(key, indices[at]))
    return steps
