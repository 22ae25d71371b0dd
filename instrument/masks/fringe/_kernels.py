"""Fringe's code and its transform across buckets."""

import math

import numpy as np

from phaseless.instrument.masks.fringe._layout import SHIFTS, Shape
from phaseless.instrument.masks.numerics import (
    GOLDEN,
    PHASORS,
    STEPS,
    Word,
    allocating_subkernel,
    combine,
    divide,
    kernel,
    mix,
    scatter,
    step_of,
    stream,
    subkernel,
)

# The first counter under the seed.
_BUCKETS = 9


@allocating_subkernel
def repetition_keys(shape: Shape) -> np.ndarray:
    keys = np.empty(shape.repetitions, np.uint64)
    for repetition in range(len(keys)):
        keys[repetition] = stream(shape.seed, _BUCKETS, repetition)
    return keys


@subkernel
def root_of(key: Word, bucket: int) -> Word:
    """The state of the code before the first digit."""
    return combine(~key, bucket)


@subkernel
def advance(state: Word, digit: int) -> Word:
    return mix(state + GOLDEN * np.uint64(digit + 1))


@subkernel
def encode(shape: Shape, key: Word, index: int, steps: np.ndarray) -> int:
    """Write a pixel's phase in each slot of one repetition into `steps`; return its bucket.

    It is a tree code: each digit's phase is offset by a hash of the digits before it, so one wrong
    digit scrambles all later slots. A check is a digit that is always zero. The last hash turns
    all slots together, so that pixels of one sign do not add up in the pilot.
    """
    n, buckets, base, slots = shape.n, shape.buckets, shape.base, shape.slots
    bucket, label = scatter(key, index, buckets, divide(n - 1, buckets)[0] + 1)
    state = root_of(key, bucket)
    steps[0] = 0
    for slot in range(1, slots):
        label, digit = divide(label, base)
        steps[slot] = step_of(state) + divide(digit * STEPS, base)[0]
        state = advance(state, digit)
    for slot in range(slots):
        steps[slot] = (steps[slot] + step_of(state)) % STEPS
    return bucket


@allocating_subkernel
def odd_roots(buckets: int) -> np.ndarray:
    """exp(−2πi·j/m), where m is the odd part of the number of buckets."""
    roots = np.empty(buckets // (buckets & -buckets), np.complex128)
    for j in range(len(roots)):
        angle = -2 * math.pi * j / len(roots)
        roots[j] = complex(math.cos(angle), math.sin(angle))
    return roots


@subkernel
def transform(cells: np.ndarray, roots: np.ndarray, slots: int, result: np.ndarray) -> None:
    """Multiply by DFT_m ⊗ Hadamard across the buckets; conjugate roots give the adjoint.

    Both arrays are flat, with `slots` values for one bucket after another.
    """
    odd = len(roots)
    width = len(cells) // odd
    for row in range(odd):
        power = 0
        for at in range(width):
            result[np.uint64(row * width + at)] = cells[at]
        for column in range(1, odd):
            power += row - odd * (power + row >= odd)
            root = roots[power]
            for at in range(width):
                result[np.uint64(row * width + at)] += root * cells[np.uint64(column * width + at)]
    half = slots
    while half < width:
        for first in range(0, len(result), 2 * half):
            for at in range(first, first + half):
                a, b = result[np.uint64(at)], result[np.uint64(at + half)]
                result[np.uint64(at)], result[np.uint64(at + half)] = a + b, a - b
        half *= 2


@kernel
def sketch_values(shape: Shape, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """a·x for every mask a, in the order (repetition, pattern, slot)."""
    slots, size = shape.slots, shape.buckets * shape.slots
    keys, roots, steps = repetition_keys(shape), odd_roots(shape.buckets), np.empty(slots, np.int16)
    cells, sketch = np.empty(size, np.complex128), np.empty(len(keys) * size, np.complex128)
    for t in range(len(keys)):
        for at in range(size):
            cells[at] = 0
        for at in range(len(indices)):
            bucket = encode(shape, keys[t], indices[at], steps)
            for slot in range(slots):
                cells[bucket * slots + slot] += values[at] * PHASORS[steps[slot]]
        transform(cells, roots, slots, sketch[t * size : (t + 1) * size])
    return sketch


@kernel
def sketch_entries(
    shape: Shape, columns: np.ndarray, references: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Φ[start:stop, columns], for rows before those that measure the references."""
    buckets, slots = shape.buckets, shape.slots
    keys, roots = repetition_keys(shape), odd_roots(buckets)
    even, per_repetition = buckets // len(roots), 3 * buckets * slots
    steps, homes = np.empty((len(columns), slots), np.int16), np.empty(len(columns), np.int64)
    entries, weights = (
        np.empty((stop - start, len(columns)), np.complex128),
        np.empty(buckets, np.complex128),
    )
    for row in range(start, stop):
        repetition, within = divmod(row, per_repetition)
        pattern, slot = divmod(within // 3, slots)
        if row == start or within == 0:
            for at in range(len(columns)):
                homes[at] = encode(shape, keys[repetition], columns[at], steps[at])
        if row == start or within % (3 * slots) == 0:
            for bucket in range(buckets):
                root = roots[pattern // even * (bucket // even) % len(roots)]
                weights[bucket] = -root if _has_odd_bits(pattern & bucket & (even - 1)) else root
        for at in range(len(columns)):
            mask = weights[homes[at]] * PHASORS[steps[at, slot]]
            entries[row - start, at] = 0.5 * (
                references[repetition, at] + SHIFTS[within % 3] * mask
            )
    return entries


@subkernel
def _has_odd_bits(number: int) -> bool:
    for shift in (16, 8, 4, 2, 1):
        number ^= number >> shift
    return number & 1 == 1
