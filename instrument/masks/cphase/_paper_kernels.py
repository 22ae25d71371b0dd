"""The non-zeros of a column of the paper's sketch."""

import numpy as np

from phaseless.instrument.masks.cphase._codes import PRIME, SYMBOL_BITS
from phaseless.instrument.masks.cphase._tuned_kernels import TABLE, diagonal_sign
from phaseless.instrument.masks.numerics import (
    Word,
    below,
    combine,
    kernel,
    sign_of,
    stream,
    subkernel,
)

# The first counter under the seed, by what it keys.
_GROUP, _NAME, _MESSAGE_SIGN, _BERNOULLI = 5, 6, 7, 8


@kernel
def code_symbol(index: int, chunk: int) -> int:
    """The polynomial whose coefficients are the index's digits, at the point `chunk`."""
    symbol, power = 0, 1
    while index:
        index, digit = divmod(index, PRIME)
        symbol, power = (symbol + digit * power) % PRIME, power * chunk % PRIME
    return symbol


@kernel
def bucket_of(seed: int, groups: int, name_bits: int, chunk: int, index: int) -> int:
    """An index stays in one group, and has a different name there in each chunk."""
    group = below(combine(stream(seed, _GROUP, 0), index), groups)
    return (group << name_bits) + below(combine(stream(seed, _NAME, chunk), index), 1 << name_bits)


@kernel
def paper_columns(
    seed: int,
    groups: int,
    name_bits: int,
    neighbours: np.ndarray,
    tables: int,
    table_rows: int,
    bernoulli: np.ndarray,
    at: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    chunks, bits = len(neighbours), SYMBOL_BITS + neighbours.shape[1] * name_bits
    expected = chunks * bits + tables + np.sum(bernoulli[:, 0] // bernoulli[:, 1] + 1)
    room = int(len(at) * expected * 1.05 + 20 * np.sqrt(len(at) * expected))
    starts, rows, signs = (
        np.zeros(len(at) + 1, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int8),
    )
    survival = _survival_powers(bernoulli[:, 1])
    place = 0
    for column in range(len(at)):
        index = at[column]
        for chunk in range(chunks):
            message = code_symbol(index, chunk)
            for edge in range(neighbours.shape[1]):
                name = bucket_of(seed, 1, name_bits, neighbours[chunk, edge], index)
                message |= name << (SYMBOL_BITS + edge * name_bits)
            bucket = (chunk * groups << name_bits) + bucket_of(
                seed, groups, name_bits, chunk, index
            )
            word = combine(stream(seed, _MESSAGE_SIGN, chunk), index)
            for bit in range(bits):
                rows[place] = 2 * (bucket * bits + bit) + (message >> bit & 1)
                signs[place] = sign_of(word >> np.uint64(bit))
                place += 1
        first = 2 * (chunks * groups << name_bits) * bits
        for table in range(tables):
            word = combine(stream(seed, TABLE, table), index)
            rows[place], signs[place] = first + below(word, table_rows), sign_of(word)
            first, place = first + table_rows, place + 1
        for table in range(len(bernoulli)):
            key = combine(stream(seed, _BERNOULLI, table), index)
            place = _skip_through(
                key, survival[table], first, bernoulli[table, 0], rows, signs, place
            )
            first += bernoulli[table, 0]
        flip = diagonal_sign(seed, index)
        for each in range(starts[column], place):
            signs[each] *= flip
        starts[column + 1] = place
    return starts, rows[:place], signs[:place]


@kernel
def _survival_powers(spacings: np.ndarray) -> np.ndarray:
    """The chance of 1, 2, 4, … zeros in a row, by squaring: the same on every machine."""
    powers = np.zeros((len(spacings), 40))
    for table in range(len(spacings)):
        powers[table, 0] = 1 - 1 / spacings[table]
        for doubling in range(1, powers.shape[1]):
            powers[table, doubling] = powers[table, doubling - 1] * powers[table, doubling - 1]
    return powers


@subkernel
def _skip_through(
    key: Word,
    survival: np.ndarray,
    first: int,
    length: int,
    rows: np.ndarray,
    signs: np.ndarray,
    place: int,
) -> int:
    """Write one column of a Bernoulli table by geometric skips, from `place` on."""
    doublings = 0
    while survival[doublings] > 2.0**-33:
        doublings += 1
    row, draw = -1, 0
    while place < len(rows):
        word = combine(key, draw)
        threshold = (float(np.int64(word >> np.uint64(32))) + 0.5) * 2.0**-32
        chance, gap = 1.0, 0
        for doubling in range(doublings - 1, -1, -1):
            longer = chance * survival[doubling]
            gap += (longer > threshold) << doubling
            chance = longer if longer > threshold else chance
        row, draw = row + gap + 1, draw + 1
        if row >= length:
            break
        rows[place], signs[place] = first + row, sign_of(word)
        place += 1
    return place
