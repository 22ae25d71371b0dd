"""The entries found so far, and how well the buckets bear each one out."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import PHASORS, allocating_subkernel, subkernel
from phaseless.instrument.masks.fringe import Shape

# A bucket loses weight once its leftover energy exceeds its noise by this many times that noise.
_DEAD_BAND = 1.5
# The leftover is a difference of energies, and is not known to less than this share of them.
_ROUNDING = 1e-16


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


@allocating_subkernel
def no_entries(shape: Shape, room: int) -> Entries:
    size = np.empty(1, np.int64)
    size[0] = 0
    return Entries(
        np.empty(room + 1, np.int64),
        np.empty(room + 1, np.complex128),
        np.empty((room + 1, shape.repetitions), np.int64),
        np.empty((room + 1, shape.repetitions, shape.slots), np.int16),
        size,
    )


@subkernel
def add_to(
    cells: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int, value: complex
) -> None:
    for t in range(cells.shape[0]):
        bucket = np.uint64(buckets[entry, t])
        for slot in range(cells.shape[2]):
            cells[t, bucket, slot] += value * PHASORS[np.uint16(steps[entry, t, slot])]


@subkernel
def sum_buckets(entries: Entries, cells: np.ndarray) -> None:
    """Fill `cells` (repetition, bucket, slot) with what the entries put there."""
    for t in range(cells.shape[0]):
        for bucket in range(cells.shape[1]):
            for slot in range(cells.shape[2]):
                cells[t, bucket, slot] = 0
    for entry in range(entries.size[0]):
        add_to(cells, entries.buckets, entries.steps, entry, entries.values[entry])


@subkernel
def match(
    residual: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int, t: int
) -> tuple[complex, float]:
    """An entry's matched filter in one repetition, and the energy of its bucket."""
    total, energy, bucket = 0j, 0.0, np.uint64(buckets[entry, t])
    for slot in range(residual.shape[2]):
        value = residual[t, bucket, slot]
        total += value * PHASORS[np.uint16(steps[entry, t, slot])].conjugate()
        energy += value.real**2 + value.imag**2
    return total * (1 / residual.shape[2]), energy


@subkernel
def correction(
    residual: np.ndarray, noise: np.ndarray, buckets: np.ndarray, steps: np.ndarray, entry: int
) -> tuple[complex, float]:
    """What the residual adds to an entry's value, and its variance. Crowded buckets count less."""
    slots = residual.shape[2]
    pull, information, per_slot = 0j, 0.0, 1 / (slots - 1)
    for t in range(len(noise)):
        mean, energy = match(residual, buckets, steps, entry, t)
        leftover = (energy - slots * (mean.real**2 + mean.imag**2)) * per_slot
        beyond = max(leftover - _DEAD_BAND * min(noise[t], leftover), _ROUNDING * energy)
        weight = 1 / max(noise[t], beyond)
        pull, information = (
            pull + complex(weight * mean.real, weight * mean.imag),
            information + weight,
        )
    return (
        (pull * (1 / information), 1 / (slots * information)) if information > 0 else (0j, np.inf)
    )


@subkernel
def cost_saved(energy: float, left: float, noise: float, slots: int) -> tuple[float, float]:
    """How much likelier a bucket becomes when its `energy` falls to `left`, if its variance is
    `noise` or anything above: the log-likelihood is (slots − 1)·(first + ln second)."""
    unit = 1 / (noise * (slots - 1))
    before, after = max(energy, 0.0) * unit, max(left, 0.0) * unit
    return min(before, 1.0) - min(after, 1.0), max(before, 1.0) / max(after, 1.0)


@subkernel
def gain(
    residual: np.ndarray,
    noise: np.ndarray,
    buckets: np.ndarray,
    steps: np.ndarray,
    entry: int,
    value: complex,
) -> float:
    """The log-likelihood gained by taking `value` of an entry out of the residual."""
    slots, terms, factors = residual.shape[2], 0.0, 1.0
    for t in range(len(noise)):
        mean, energy = match(residual, buckets, steps, entry, t)
        change = slots * (value * (value - 2 * mean).conjugate()).real
        term, factor = cost_saved(energy, energy + change, noise[t], slots)
        terms, factors = terms + term, factors * factor
    return (slots - 1) * (terms + math.log(factors))


@subkernel
def remove(entries: Entries, residual: np.ndarray, entry: int) -> None:
    """Give an entry back to the residual, and move the last one into its place."""
    add_to(residual, entries.buckets, entries.steps, entry, entries.values[entry])
    last = entries.size[0] = entries.size[0] - 1
    entries.indices[entry], entries.values[entry] = entries.indices[last], entries.values[last]
    for t in range(residual.shape[0]):
        entries.buckets[entry, t] = entries.buckets[last, t]
        for slot in range(residual.shape[2]):
            entries.steps[entry, t, slot] = entries.steps[last, t, slot]


@subkernel
def bucket_energy(residual: np.ndarray, t: int, bucket: int) -> float:
    energy = 0.0
    for slot in range(residual.shape[2]):
        value = residual[t, bucket, slot]
        energy += value.real**2 + value.imag**2
    return energy
