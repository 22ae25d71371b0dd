"""Moving entries out of the residual buckets: finding them, polishing them, dropping them."""

import math
from typing import Any, NamedTuple

import numpy as np

from phaseless.instrument.masks import allocating_subkernel, divide, gather, subkernel
from phaseless.instrument.masks.fringe import Shape, encode, repetition_keys, root_of
from phaseless.recovery.fringe._entries import (
    Entries,
    add_to,
    bucket_energy,
    correction,
    cost_saved,
    gain,
    remove,
)
from phaseless.recovery.fringe._labels import PATH, read_labels

# Labels followed through a bucket once plain decisions find no more, and how many of them are then
# held against the other repetitions. More find fainter entries, in more time.
_BEAM, _FINALISTS = 24, 6
# Both, in a wide search. Among two equal entries, hundreds of labels fit better than theirs.
_WIDE = 1024
# Log-likelihood beyond ln n at which a candidate is taken. A false one is dropped later.
_TAKEN = 2.0
# A bucket is read when its energy exceeds the noise by this many standard deviations.
_WORTH_READING = 2.5
# A bucket offers every label the chance to fit, so its best must reach ln(labels) and this much:
# after plain decisions, and in the beam.
_PLAIN_EDGE, _BEAM_EDGE = 1.0, -3.0
# In polishing, a step of less χ² than the first is not made. One of more than the second changes
# its buckets enough to read them again.
_NO_STEP, _LARGE_STEP = 1e-6, 2.0
_PASSES = 200
# What has been tried on a bucket since it last changed.
_NOTHING, _DECISIONS, _THE_BEAM = range(3)


class Scratch(NamedTuple):
    """The arrays that peeling works in."""

    keys: np.ndarray
    tried: np.ndarray
    """(repetition, bucket): the effort that was spent since it last changed."""
    paths: np.ndarray
    chains: np.ndarray
    """For each bucket its latest entry, and then for each entry the one before it."""


@allocating_subkernel
def new_scratch(shape: Shape, room: int, is_wide: bool) -> Scratch:
    return Scratch(
        repetition_keys(shape),
        np.empty((shape.repetitions, shape.buckets), np.int64),
        np.empty((2, (_WIDE if is_wide else _BEAM) + 1), PATH),
        np.empty(shape.buckets + room, np.int64),
    )


@subkernel
def peel(
    shape: Shape,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    scratch: Scratch,
    may_use_beam: bool,
) -> int:
    """Take entries out until no bucket gives another. Returns how many came or went."""
    for t in range(shape.repetitions):
        for bucket in range(shape.buckets):
            scratch.tried[t, bucket] = _NOTHING
    # With a literal, Numba would compile what it is passed to once more.
    in_beam: Any = np.bool_(False)
    changes = 0
    for _ in range(_PASSES):
        found = _read_buckets(shape, entries, residual, noise, scratch, in_beam)
        changes += found
        if found and not in_beam and 4 * found > changes:
            continue
        if in_beam and not found:
            break
        _merge_twins(entries, residual, scratch.chains)
        moved = _polish(entries, residual, noise, scratch.tried)
        changes += drop_weak(entries, residual, noise, math.log(shape.n) + _TAKEN - 1)
        in_beam = not found and moved <= 1 + entries.size[0]
        if in_beam and not may_use_beam:
            break
    return changes


@subkernel
def _read_buckets(
    shape: Shape,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    scratch: Scratch,
    in_beam: bool,
) -> int:
    n, repetitions, buckets, slots = shape.n, shape.repetitions, shape.buckets, shape.slots
    keys, tried, paths, _ = scratch
    labels, needed = divide(n - 1, buckets)[0] + 1, math.log(n) + _TAKEN
    effort, width = (_THE_BEAM, paths.shape[1] - 1) if in_beam else (_DECISIONS, 1)
    finalists, plausible = _FINALISTS, math.log(labels) + (_BEAM_EDGE if in_beam else _PLAIN_EDGE)
    if width == _WIDE:
        finalists, plausible = _WIDE, 0.0
    found = 0
    for t in range(repetitions):
        for bucket in range(buckets):
            if tried[t, bucket] >= effort or entries.size[0] == len(entries.values) - 1:
                continue
            tried[t, bucket], energy = effort, bucket_energy(residual, t, bucket)
            if not energy > noise[t] * (slots + _WORTH_READING * math.sqrt(slots)):
                continue
            count = read_labels(shape, root_of(keys[t], bucket), residual[t, bucket], width, paths)
            for at in range(min(count, finalists)):
                path = paths[0, at]
                term, factor = cost_saved(energy, energy - path["score"] / slots, noise[t], slots)
                if (slots - 1) * (term + math.log(factor)) < plausible:
                    break
                if path["label"] >= labels:
                    continue
                index = gather(keys[t], bucket, path["label"], buckets, labels)
                if index < n and _take(shape, keys, entries, residual, noise, tried, index, needed):
                    found += 1
                    break
    return found


@subkernel
def _take(
    shape: Shape,
    keys: np.ndarray,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    tried: np.ndarray,
    index: int,
    needed: float,
) -> bool:
    """Add a candidate if all repetitions together bear it out."""
    indices, values, buckets, steps, size = entries
    new = size[0]
    for t in range(len(keys)):
        buckets[new, t] = encode(shape, keys[t], index, steps[new, t])
    value, _ = correction(residual, noise, buckets, steps, new)
    if not gain(residual, noise, buckets, steps, new, value) > needed:
        return False
    add_to(residual, buckets, steps, new, -value)
    for t in range(len(keys)):
        tried[t, buckets[new, t]] = _NOTHING
    indices[new], values[new], size[0] = index, value, new + 1
    return True


@subkernel
def _polish(entries: Entries, residual: np.ndarray, noise: np.ndarray, tried: np.ndarray) -> float:
    """One sweep of weighted least squares over the values. Returns the χ² of its steps."""
    _, values, buckets, steps, size = entries
    moved = 0.0
    for entry in range(size[0]):
        step, variance = correction(residual, noise, buckets, steps, entry)
        chi2 = (step.real**2 + step.imag**2) / variance
        if chi2 > _NO_STEP:
            values[entry] += step
            add_to(residual, buckets, steps, entry, -step)
        if chi2 > _LARGE_STEP:
            for t in range(len(noise)):
                tried[t, buckets[entry, t]] = _NOTHING
        moved += chi2
    return moved


@subkernel
def _merge_twins(entries: Entries, residual: np.ndarray, chains: np.ndarray) -> None:
    """An entry whose value was off is found a second time. Twins share a bucket."""
    indices, values, buckets, _, size = entries
    latest, earlier = chains[: residual.shape[1]], chains[residual.shape[1] :]
    for bucket in range(len(latest)):
        latest[bucket] = -1
    entry: Any = np.int64(0)
    while entry < size[0]:
        other = latest[buckets[entry, 0]]
        while other >= 0 and indices[other] != indices[entry]:
            other = earlier[other]
        if other >= 0:
            values[other], values[entry] = values[other] + values[entry], 0
            remove(entries, residual, entry)
        else:
            earlier[entry], latest[buckets[entry, 0]] = latest[buckets[entry, 0]], entry
            entry += 1


@subkernel
def drop_weak(entries: Entries, residual: np.ndarray, noise: np.ndarray, needed: float) -> int:
    """Drop entries whose loss would cost less log-likelihood than `needed`; return how many."""
    _, values, buckets, steps, size = entries
    before = size[0]
    for entry in range(before - 1, -1, -1):
        if not -gain(residual, noise, buckets, steps, entry, -values[entry]) > needed:
            remove(entries, residual, entry)
    return before - size[0]
