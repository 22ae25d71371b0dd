"""Counter-based random numbers for kernels.

Every reading starts its own stream from its key and position, so the counts do not depend on
threads, on chunks, or on the release of NumPy. A sampler takes a state and returns the next one.
"""

import enum
import math
from collections.abc import Sequence

import numpy as np

from phaseless.instrument.masks import (
    GOLDEN,
    Word,
    allocating_subkernel,
    combine,
    kernel,
    mix,
    subkernel,
)

_LAYERS = 256
_EDGE = 3.6541528853610088
# Poisson numbers come by inversion below this mean, where rejection is slower, and never pass
# the count after it.
_REJECTION_FROM = 32.0
_LARGEST_INVERTED = 128


class Purpose(enum.IntEnum):
    """What a stream of random numbers is for."""

    FRAME, DARK, FLAT, PHASE, BEAM, REFERENCE, STACK = range(7)
    DRIFT, FLICKER, MONITOR, DEAD_PIXELS = range(7, 11)
    COSMIC, DROPPED, PRNU, DSNU, HOT_PIXELS = range(11, 16)
    PHASE_FLICKER, MEDIUM = 16, 17


def uniforms(stream: Sequence[int], counters: np.ndarray) -> np.ndarray:
    """A number in (0, 1) for each counter."""
    return _at_counters(np.array(stream, np.int64), counters.ravel(), False).reshape(counters.shape)


def normals(stream: Sequence[int], counters: np.ndarray) -> np.ndarray:
    return _at_counters(np.array(stream, np.int64), counters.ravel(), True).reshape(counters.shape)


def _ziggurat() -> tuple[np.ndarray, np.ndarray]:
    """Right edges and heights of equal-area layers under exp(−x²/2), from the base up."""
    height = math.exp(-(_EDGE**2) / 2)
    area = _EDGE * height + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    edges = [area / height, _EDGE]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    edge_array = np.array([*edges, 0.0])
    return edge_array, np.exp(-(edge_array**2) / 2)


_EDGES, _HEIGHTS = _ziggurat()


@subkernel
def stream_key(counters: np.ndarray) -> Word:
    key = np.uint64(0)
    for counter in counters:
        key = combine(key, counter)
    return key


@subkernel
def start_of(key: Word, reading: int) -> Word:
    """The state at which a reading's own stretch of a SplitMix64 sequence begins."""
    return key + (np.uint64(reading) << np.uint64(20)) * GOLDEN


@subkernel
def uniform(state: Word) -> tuple[float, Word]:
    """A number in (0, 1)."""
    state += GOLDEN
    return (float(np.int64(mix(state) >> np.uint64(12))) + 0.5) * 2.0**-52, state


@allocating_subkernel
def normal_block(count: int, key: Word, first: int) -> np.ndarray:
    """Standard normal numbers for the readings from `first` on."""
    numbers = np.empty(count)
    for at in range(count):
        state = start_of(key, first + at)
        x, _, is_inside = _ziggurat_point(state + GOLDEN)
        numbers[at] = x if is_inside else normal(state)[0]
    return numbers


@subkernel
def _ziggurat_point(state: Word) -> tuple[float, int, bool]:
    word = np.int64(mix(state))
    layer = word & (_LAYERS - 1)
    x = float(word >> 11) * 2.0**-52 * _EDGES[layer]
    return x, int(layer), abs(x) < _EDGES[layer + 1]


@subkernel
def normal(state: Word) -> tuple[float, Word]:
    """A standard normal number, by Marsaglia and Tsang's ziggurat."""
    while True:
        state += GOLDEN
        x, layer, is_inside = _ziggurat_point(state)
        if is_inside:
            return x, state
        u, state = uniform(state)
        if layer == 0:
            while True:
                v, state = uniform(state)
                beyond = -math.log(u) / _EDGE
                if -2 * math.log(v) > beyond * beyond:
                    return math.copysign(_EDGE + beyond, x), state
                u, state = uniform(state)
        if _HEIGHTS[layer] + u * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return x, state


@kernel
def _at_counters(stream: np.ndarray, counters: np.ndarray, is_normal: bool) -> np.ndarray:
    key, numbers = stream_key(stream), np.empty(len(counters))
    for at in range(len(counters)):
        state = combine(key, counters[at])
        numbers[at] = normal(state)[0] if is_normal else uniform(state)[0]
    return numbers


@subkernel
def gamma(shape: float, state: Word) -> tuple[float, Word]:
    """The sum of `shape` unit exponential numbers, by Marsaglia and Tsang's method."""
    if shape < 1:
        return 0.0, state
    d = shape - 1 / 3
    while True:
        x, state = normal(state)
        u, state = uniform(state)
        cube = (1 + x / math.sqrt(9 * d)) ** 3
        if cube > 0 and (
            u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - cube + math.log(cube))
        ):
            return d * cube, state


@allocating_subkernel
def poisson_block(means: np.ndarray, key: Word, first: int) -> np.ndarray:
    """Poisson numbers for the readings from `first` on.

    Four in five pass the rejection sampler's first test. That test has no branch, and runs over
    the whole block in vector registers; the rest are drawn afterwards.
    """
    counts = np.empty(len(means))
    for at in range(len(means)):
        count, _, _, is_certain = _propose(means[at], start_of(key, first + at))
        counts[at] = count if is_certain & (means[at] >= _REJECTION_FROM) else -1.0
    dim, unsettled = np.empty(len(means), np.int64), np.empty(len(means), np.int64)
    dim_count, unsettled_count = 0, 0
    for at in range(len(means)):
        dim[dim_count] = unsettled[unsettled_count] = at
        dim_count += means[at] < _REJECTION_FROM
        unsettled_count += (counts[at] < 0) & (means[at] >= _REJECTION_FROM)
    for at in unsettled[:unsettled_count]:
        counts[at] = _by_rejection(means[at], start_of(key, first + at))
    _by_inversion(means, dim[:dim_count], key, first, counts)
    return counts


@allocating_subkernel
def _by_inversion(
    means: np.ndarray, chosen: np.ndarray, key: Word, first: int, counts: np.ndarray
) -> None:
    """Walk up the distributions of all the chosen readings at once, with no branch for each."""
    mean, term = np.empty(len(chosen)), np.empty(len(chosen))
    left, found = np.empty(len(chosen)), np.empty(len(chosen))
    for at in range(len(chosen)):
        mean[at], found[at] = means[chosen[at]], 0.0
        term[at] = math.exp(-mean[at])
        left[at] = uniform(start_of(key, first + chosen[at]))[0]
    for count in range(1, _LARGEST_INVERTED):
        walking = 0
        for at in range(len(chosen)):
            left[at] -= term[at]
            term[at] *= mean[at] * (1 / count)
            found[at] += 1.0 if left[at] > 0 else 0.0
            walking += left[at] > 0
        if not walking:
            break
    for at in range(len(chosen)):
        counts[chosen[at]] = found[at]


@subkernel
def _by_rejection(mean: float, state: Word) -> float:
    """Hörmann's transformed rejection."""
    while True:
        count, margin, v, is_certain = _propose(mean, state)
        if is_certain:
            return count
        if count >= 0 and (margin >= 0.013 or v <= margin):
            a, b = _hat(mean)
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if _under_poisson(height, count, mean):
                return count
        state += GOLDEN


@subkernel
def _hat(mean: float) -> tuple[float, float]:
    b = 0.931 + 2.53 * math.sqrt(mean)
    return -0.059 + 0.02483 * b, b


@subkernel
def _propose(mean: float, state: Word) -> tuple[float, float, float, bool]:
    """A candidate, the two uniform numbers behind it, and whether it passes the first test."""
    word = mix(state)
    u = (float(np.int32(word >> np.uint64(32))) + 0.5) * 2.0**-32
    v = (float(np.int32(word)) + 0.5) * 2.0**-32 + 0.5
    a, b = _hat(mean)
    margin = 0.5 - abs(u)
    count = np.floor((2 * a / margin + b) * u + mean + 0.43)
    return count, margin, v, (margin >= 0.07) & ((0.9277 - v) * (b - 2) >= 3.6224)


@subkernel
def _under_poisson(height: float, count: float, mean: float) -> bool:
    """Whether `height` is below the probability of `count`. Stirling's series spares lgamma."""
    if count < 16:
        return math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1)
    inverse = 1 / count
    series = inverse * (1 / 12 - inverse * inverse / 360)
    exponent = count * math.log(mean * inverse) + count - mean - series
    return math.log(height * math.sqrt(2 * math.pi * count)) <= exponent
