"""Fringe's code and its transform across buckets."""

import cmath
import math

import numpy as np

from phaseless.instrument.masks._hash import GOLDEN, Word, combine, mix, scatter, stream
from phaseless.instrument.masks._jit import kernel
from phaseless.instrument.masks._phases import PHASORS, STEPS, step_of
from phaseless.instrument.masks.fringe._layout import SHIFTS, Shape

# The first counter under the seed.
_BUCKETS = 9


@kernel
def repetition_keys(shape: Shape) -> np.ndarray:
    keys = np.empty(shape.repetitions, np.uint64)
    for repetition in range(len(keys)):
        keys[repetition] = stream(shape.seed, _BUCKETS, repetition)
    return keys


@kernel
def root_of(key: Word, bucket: int) -> Word:
    """The state of the code before the first digit."""
    return combine(~key, bucket)


@kernel
def advance(state: Word, digit: int) -> Word:
    return mix(state + GOLDEN * np.uint64(digit + 1))


@kernel
def encode(shape: Shape, key: Word, index: int, steps: np.ndarray) -> int:
    """Write a pixel's phase in each slot of one repetition into `steps`; return its bucket.

    It is a tree code: each digit's phase is offset by a hash of the digits before it, so one wrong
    digit scrambles all later slots. A check is a digit that is always zero. The last hash turns
    all slots together, so that pixels of one sign do not add up in the pilot.
    """
    n, buckets, base, slots = shape.n, shape.buckets, shape.base, shape.slots
    bucket, label = scatter(key, index, buckets, -(-n // buckets))
    state = root_of(key, bucket)
    steps[0] = 0
    for slot in range(1, slots):
        label, digit = divmod(label, base)
        steps[slot] = step_of(state) + digit * STEPS // base
        state = advance(state, digit)
    for slot in range(slots):
        steps[slot] = (steps[slot] + step_of(state)) % STEPS
    return bucket


@kernel
def odd_roots(buckets: int) -> np.ndarray:
    """exp(−2πi·j/m), where m is the odd part of the number of buckets."""
    roots = np.empty(buckets // (buckets & -buckets), np.complex128)
    for j in range(len(roots)):
        roots[j] = cmath.rect(1.0, -2 * math.pi * j / len(roots))
    return roots


@kernel
def transform(cells: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Multiply `cells` (bucket, slot) by DFT_m ⊗ Hadamard; conjugate roots give the adjoint."""
    buckets, slots = cells.shape
    odd = len(roots)
    width = buckets // odd * slots
    source, result = cells.reshape(-1), np.zeros(buckets * slots, np.complex128)
    for row in range(odd):
        target = result[row * width : (row + 1) * width]
        for column in range(odd):
            root, part = roots[row * column % odd], source[column * width : (column + 1) * width]
            for at in range(width):
                target[at] += root * part[at]
    half = slots
    while half < width:
        for first in range(0, len(result), 2 * half):
            for at in range(first, first + half):
                a, b = result[np.uint64(at)], result[np.uint64(at + half)]
                result[np.uint64(at)], result[np.uint64(at + half)] = a + b, a - b
        half *= 2
    return result.reshape(buckets, slots)


@kernel
def sketch_values(shape: Shape, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """a·x for every mask a, as (repetition, pattern, slot)."""
    repetitions, buckets, slots = shape.repetitions, shape.buckets, shape.slots
    keys, steps = repetition_keys(shape), np.empty(slots, np.int16)
    sketch = np.empty((repetitions, buckets, slots), np.complex128)
    for repetition in range(repetitions):
        cells = np.zeros((buckets, slots), np.complex128)
        for at in range(len(indices)):
            bucket = encode(shape, keys[repetition], indices[at], steps)
            for slot in range(slots):
                cells[bucket, slot] += values[at] * PHASORS[steps[slot]]
        mixed = transform(cells, odd_roots(buckets))
        for pattern in range(buckets):
            for slot in range(slots):
                sketch[repetition, pattern, slot] = mixed[pattern, slot]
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


@kernel
def _has_odd_bits(number: int) -> bool:
    for shift in (16, 8, 4, 2, 1):
        number ^= number >> shift
    return number & 1 == 1
