"""The non-zeros of a column of the tuned sketch, straight from the seed and the column's index."""

import numpy as np

from phaseless.instrument.masks.cphase._codes import BASE
from phaseless.instrument.masks.numerics import below, combine, kernel, scatter, sign_of, stream

# The first counter under the seed, by what it keys.
DIAGONAL, LOCATOR, LOCATOR_SIGN, TABLE = 0, 1, 2, 3


@kernel
def diagonal_sign(seed: int, index: int) -> int:
    """The entry of the paper's D."""
    return sign_of(combine(stream(seed, DIAGONAL, 0), index))


@kernel
def tuned_columns(
    n: int, seed: int, locators: int, buckets: int, digits: int, sizes: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns `at` of the tuned sketch. All have one non-zero in each table."""
    weight = locators * digits + len(sizes)
    rows = np.empty(len(at) * weight, np.int64)
    signs = np.empty(len(at) * weight, np.int8)
    labels = -(-n // buckets)
    table_keys = np.empty(len(sizes), np.uint64)
    for table in range(len(sizes)):
        table_keys[table] = stream(seed, TABLE, table)
    place = 0
    for index in at:
        flip = diagonal_sign(seed, index)
        for locator in range(locators):
            bucket, label = scatter(stream(seed, LOCATOR, locator), index, buckets, labels)
            bits = combine(stream(seed, LOCATOR_SIGN, locator), index)
            for digit in range(digits):
                rows[place] = ((locator * buckets + bucket) * digits + digit) * BASE + label % BASE
                signs[place] = flip * sign_of(bits >> np.uint64(digit))
                label //= BASE
                place += 1
        first = locators * buckets * digits * BASE
        for table in range(len(sizes)):
            word = combine(table_keys[table], index)
            rows[place] = first + below(word, sizes[table])
            signs[place] = flip * sign_of(word)
            first += sizes[table]
            place += 1
    return np.arange(len(at) + 1) * weight, rows, signs
