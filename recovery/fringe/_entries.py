"""The entries found so far, and how well the buckets bear each one out."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import PHASORS, kernel
from phaseless.instrument.masks.fringe import Shape

# A bucket loses weight once its leftover energy exceeds its noise by this many times that noise.
_DEAD_BAND = 1.5


class Entries(NamedTuple):
    """Room for entries; the first `size[0]` are in use, and the next holds a candidate."""

    indices: np.ndarray
    values: np.ndarray
    buckets: np.ndarray
    """(entry, repetition)."""
    steps: np.ndarray
    """(entry, repetition, slot)."""
    size: np.ndarray
    """The number in use, in an array so that kernels can change it."""


@kernel
def no_entries(shape: Shape, room: int) -> Entries:
    repetitions, slots = shape.repetitions, shape.slots
    return Entries(
        np.zeros(room + 1, np.int64),
        np.zeros(room + 1, np.complex128),
        np.empty((room + 1, repetitions), np.int64),
        np.empty((room + 1, repetitions, slots), np.int16),
        np.zeros(1, np.int64),
    )


@kernel
def add_to(
    cells: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int, value: complex
) -> None:
    for t in range(cells.shape[0]):
        bucket = buckets[entry, t]
        for slot in range(cells.shape[2]):
            cells[t, bucket, slot] += value * PHASORS[steps[entry, t, slot]]


@kernel
def bucket_sums(shape: Shape, entries: Entries) -> np.ndarray:
    cells = np.zeros((shape.repetitions, shape.buckets, shape.slots), np.complex128)
    for entry in range(entries.size[0]):
        add_to(cells, entries.buckets, entries.steps, entry, entries.values[entry])
    return cells


@kernel
def match(
    residual: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int, t: int
) -> tuple[complex, float]:
    """An entry's matched filter in one repetition, and the energy of its bucket."""
    total, energy, bucket = 0j, 0.0, buckets[entry, t]
    for slot in range(residual.shape[2]):
        value = residual[t, bucket, slot]
        total += value * PHASORS[steps[entry, t, slot]].conjugate()
        energy += value.real**2 + value.imag**2
    return total * (1 / residual.shape[2]), energy


@kernel
def correction(
    residual: np.ndarray, noise: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int
) -> tuple[complex, float]:
    """What the residual adds to an entry's value, and its variance. Crowded buckets count less."""
    slots = residual.shape[2]
    pull, information = 0j, 0.0
    for t in range(len(noise)):
        mean, energy = match(residual, buckets, steps, entry, t)
        leftover = (energy - slots * (mean.real**2 + mean.imag**2)) / (slots - 1)
        weight = 1 / max(noise[t], leftover - _DEAD_BAND * min(noise[t], leftover), 1e-16 * energy)
        pull, information = pull + weight * mean, information + weight
    return (
        (pull * (1 / information), 1 / (slots * information)) if information > 0 else (0j, np.inf)
    )


@kernel
def surprise(energy: float, noise: float, slots: int) -> float:
    """−log-likelihood of a bucket's energy, if its variance is `noise` or anything above."""
    ratio = max(energy, 0.0) / (noise * (slots - 1))
    return (slots - 1) * (ratio if ratio < 1 else 1 + math.log(ratio))


@kernel
def gain(
    residual: np.ndarray,
    noise: np.ndarray,
    buckets: np.ndarray,
    steps: np.ndarray,
    entry: int,
    value: complex,
) -> float:
    """The log-likelihood gained by taking `value` of an entry out of the residual."""
    slots, total = residual.shape[2], 0.0
    for t in range(len(noise)):
        mean, energy = match(residual, buckets, steps, entry, t)
        change = slots * (value * (value - 2 * mean).conjugate()).real
        total += surprise(energy, noise[t], slots) - surprise(energy + change, noise[t], slots)
    return total


@kernel
def remove(entries: Entries, residual: np.ndarray, entry: int) -> None:
    """Give an entry back to the residual, and move the last one into its place."""
    add_to(residual, entries.buckets, entries.steps, entry, entries.values[entry])
    last = entries.size[0] = entries.size[0] - 1
    entries.indices[entry], entries.values[entry] = entries.indices[last], entries.values[last]
    for t in range(residual.shape[0]):
        entries.buckets[entry, t] = entries.buckets[last, t]
        for slot in range(residual.shape[2]):
            entries.steps[entry, t, slot] = entries.steps[last, t, slot]
