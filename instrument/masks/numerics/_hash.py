"""The counter-based hash behind every mask. Stored designs depend on it: never change it.

All arithmetic is modulo 2⁶⁴. Numba turns `uint64 + int` into a signed or float value, so every
constant and argument is cast.
"""

from typing import Any

import numpy as np

from phaseless.instrument.masks.numerics._jit import subkernel

Word = Any
"""An unsigned 64-bit integer, which NumPy's annotations cannot follow through a kernel."""

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@subkernel
def mix(word: Word) -> Word:
    """The finaliser of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@subkernel
def combine(key: Word, counter: Word) -> Word:
    """The word that a key gives for a counter. It also serves as the key of a sub-stream."""
    return mix(np.uint64(key) ^ mix(np.uint64(counter) + GOLDEN))


@subkernel
def stream(seed: int, purpose: int, number: int) -> Word:
    """The key of one of a design's tables."""
    return combine(combine(seed, purpose), number)


@subkernel
def below(word: Word, bound: int) -> int:
    """An integer in [0, bound) from all bits of a word but the lowest."""
    return np.int64((word >> np.uint64(1)) % np.uint64(bound))  # type: ignore[return-value]


@subkernel
def sign_of(word: Word) -> int:
    """+1 or −1 from the lowest bit of a word."""
    return -1 if word & np.uint64(1) else 1


@subkernel
def scatter(key: Word, index: int, buckets: int, labels: int) -> tuple[int, int]:
    """An index's bucket, and its label there: a keyed bijection, by three Feistel rounds.

    The bucket implies part of the index, so that only the label has to be spelt out in rows.
    """
    label, bucket = divide(index, buckets)
    bucket = _wrapped(bucket + below(combine(key, 3 * label), buckets), buckets)
    label = _wrapped(label + below(combine(key, 3 * bucket + 1), labels), labels)
    bucket = _wrapped(bucket + below(combine(key, 3 * label + 2), buckets), buckets)
    return bucket, label


@subkernel
def gather(key: Word, bucket: int, label: int, buckets: int, labels: int) -> int:
    """The inverse of `scatter`, for a label below `labels`."""
    bucket = _wrapped(bucket + buckets - below(combine(key, 3 * label + 2), buckets), buckets)
    label = _wrapped(label + labels - below(combine(key, 3 * bucket + 1), labels), labels)
    bucket = _wrapped(bucket + buckets - below(combine(key, 3 * label), buckets), buckets)
    return label * buckets + bucket


@subkernel
def divide(number: int, divisor: int) -> tuple[int, int]:
    """`divmod` for positive numbers, which spares the branches on their signs."""
    quotient: Word = np.int64(np.uint64(number) // np.uint64(divisor))
    return quotient, number - quotient * divisor


@subkernel
def _wrapped(number: int, bound: int) -> int:
    """A number below twice the bound, modulo the bound."""
    return number - bound if number >= bound else number
