"""Moving entries out of the residual buckets: finding them, polishing them, doubting them."""

import math

import numpy as np

from phaseless.instrument.masks import gather, kernel
from phaseless.instrument.masks.fringe import Shape, encode, repetition_keys, root_of
from phaseless.recovery.fringe._entries import Entries, add_to, correction, gain, remove, surprise
from phaseless.recovery.fringe._labels import PATH, read_labels

# Labels followed through a bucket once plain decisions find no more, and how many of them are then
# held against the other repetitions. More find fainter entries, in more time.
_BEAM, _FINALISTS = 24, 6
# Both, in a thorough search. Among two equal entries, hundreds of labels fit better than theirs.
_WIDE = 1024
# Log-likelihood beyond ln n at which a candidate is taken. A false one is dropped later.
_TAKEN = 2.0
# A bucket is read when its energy exceeds the noise by this many standard deviations.
_WORTH_READING = 2.5
_PASSES = 200
# What has been tried on a bucket since it last changed.
_NOTHING, _DECISIONS, _THE_BEAM, _WIDE_BEAM = range(4)


@kernel
def peel(
    shape: Shape,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    may_use_beam: bool,
    thorough: bool,
) -> int:
    """Take entries out until no bucket gives another. Returns how many came or went."""
    tried = np.zeros(residual.shape[:2], np.int8)
    changes, effort = 0, _DECISIONS
    for _ in range(_PASSES):
        found = _read_buckets(shape, entries, residual, noise, tried, effort)
        changes += found
        if found and effort == _DECISIONS and 4 * found > changes:
            continue
        moved = polish(entries, residual, noise, tried)
        changes += doubt(entries, residual, noise, math.log(shape.n) + _TAKEN - 1)
        if found or moved > 1 + entries.size[0]:
            effort = _DECISIONS
        elif effort == _DECISIONS and may_use_beam:
            effort = _WIDE_BEAM if thorough else _THE_BEAM
        else:
            break
    return changes


@kernel
def _read_buckets(
    shape: Shape,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    tried: np.ndarray,
    effort: int,
) -> int:
    n, repetitions, buckets, slots = shape.n, shape.repetitions, shape.buckets, shape.slots
    keys, labels = repetition_keys(shape), -(-n // buckets)
    width, finalists = _BEAM if effort == _THE_BEAM else 1, _FINALISTS
    # A bucket offers every label the chance to fit, so its best must beat ln(labels) or nearly.
    plausible = math.log(labels) + (1.0 if effort == _DECISIONS else -3.0)
    if effort == _WIDE_BEAM:
        width, finalists, plausible = _WIDE, _WIDE, 0.0
    found, paths = 0, np.empty((2, width + 1), PATH)
    for t in range(repetitions):
        for bucket in range(buckets):
            if tried[t, bucket] >= effort or entries.size[0] == len(entries.values) - 1:
                continue
            tried[t, bucket], energy = effort, 0.0
            for slot in range(slots):
                energy += residual[t, bucket, slot].real ** 2 + residual[t, bucket, slot].imag ** 2
            if not energy > noise[t] * (slots + _WORTH_READING * math.sqrt(slots)):
                continue
            count = read_labels(shape, root_of(keys[t], bucket), residual[t, bucket], width, paths)
            before = surprise(energy, noise[t], slots)
            for path in paths[0, : min(count, finalists)]:
                if before - surprise(energy - path["score"] / slots, noise[t], slots) < plausible:
                    break
                index = gather(keys[t], bucket, path["label"], buckets, labels)
                if (
                    path["label"] < labels
                    and index < n
                    and _take(shape, keys, entries, residual, noise, tried, index)
                ):
                    found += 1
                    break
    return found


@kernel
def _take(
    shape: Shape,
    keys: np.ndarray,
    entries: Entries,
    residual: np.ndarray,
    noise: np.ndarray,
    tried: np.ndarray,
    index: int,
) -> bool:
    """Add a candidate if all repetitions together bear it out."""
    indices, values, buckets, steps, size = entries
    new = size[0]
    for t in range(len(keys)):
        buckets[new, t] = encode(shape, keys[t], index, steps[new, t])
    value, _ = correction(residual, noise, buckets, steps, new)
    if not gain(residual, noise, buckets, steps, new, value) > math.log(shape.n) + _TAKEN:
        return False
    add_to(residual, buckets, steps, new, -value)
    for t in range(len(keys)):
        tried[t, buckets[new, t]] = _NOTHING
    indices[new], values[new], size[0] = index, value, new + 1
    return True


@kernel
def polish(entries: Entries, residual: np.ndarray, noise: np.ndarray, tried: np.ndarray) -> float:
    """One sweep of weighted least squares over the values. Returns the χ² of its steps."""
    _, values, buckets, steps, size = entries
    _merge_twins(entries, residual)
    moved = 0.0
    for entry in range(size[0]):
        step, variance = correction(residual, noise, buckets, steps, entry)
        chi2 = (step.real**2 + step.imag**2) / variance
        if chi2 > 1e-6:
            values[entry] += step
            add_to(residual, buckets, steps, entry, -step)
        if chi2 > 2:
            for t in range(len(noise)):
                tried[t, buckets[entry, t]] = _NOTHING
        moved += chi2
    return moved


@kernel
def _merge_twins(entries: Entries, residual: np.ndarray) -> None:
    """An entry whose value was off is found a second time. Twins share a bucket."""
    indices, values, buckets, _, size = entries
    latest, earlier = np.full(residual.shape[1], -1), np.empty(size[0], np.int64)
    entry = 0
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


@kernel
def doubt(entries: Entries, residual: np.ndarray, noise: np.ndarray, needed: float) -> int:
    """Drop entries whose loss would cost less log-likelihood than `needed`; return how many."""
    _, values, buckets, steps, size = entries
    before = size[0]
    for entry in range(before - 1, -1, -1):
        if not -gain(residual, noise, buckets, steps, entry, -values[entry]) > needed:
            remove(entries, residual, entry)
    return before - size[0]
