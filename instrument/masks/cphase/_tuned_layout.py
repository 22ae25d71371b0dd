"""The sizes of the tuned Cphase sketch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaseless.datasets import MAX_ROWS, checked_int
from phaseless.instrument.masks.cphase._codes import BASE
from phaseless.instrument.masks.cphase._columns import Columns
from phaseless.instrument.masks.numerics import digits_needed

# Below this k, chance collisions rather than averages decide, so the sketch stops shrinking.
SMALLEST_K = 10
# Each rung of the sign ladder is this many times as dense as the one before.
LADDER_STEP = 4


@dataclass(frozen=True)
class TunedLayout:
    """Every block is made of tables, in each of which a pixel lights one row.

    A: `locators` repetitions of `locator_buckets` buckets; a bucket has a table for each digit.
    B and E: `magnitude_tables` and `tail_tables` tables of `table_rows` rows.
    F: `sign_tables` tables of `sign_rows` rows, then `rung_tables` tables on each denser rung.
    """

    locators: int
    locator_buckets: int
    table_rows: int
    magnitude_tables: int
    tail_tables: int
    sign_rows: int
    sign_tables: int
    rung_tables: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked_int(name, value, 1, MAX_ROWS if name.endswith(("rows", "buckets")) else 256)

    @classmethod
    def choose(cls, n: int, k: int) -> TunedLayout:
        """More rows in A find fainter spikes over a tail; more in F settle their signs."""
        k = max(k, SMALLEST_K)
        return cls(
            locators=4,
            locator_buckets=2 * k,
            table_rows=8 * k,
            magnitude_tables=3,
            tail_tables=2,
            sign_rows=k,
            sign_tables=32,
            rung_tables=12,
        )

    def digits(self, n: int) -> int:
        return max(digits_needed(-(-n // self.locator_buckets), BASE), 1)

    def locator_rows(self, n: int) -> int:
        return self.locators * self.locator_buckets * self.digits(n) * BASE

    @cached_property
    def table_sizes(self) -> np.ndarray:
        """The rows of each table of B, E and F, in order."""
        sizes = [self.table_rows] * (self.magnitude_tables + self.tail_tables)
        sizes += [self.sign_rows] * self.sign_tables
        rung = self.sign_rows // LADDER_STEP
        while rung >= 2:
            sizes += [rung] * self.rung_tables
            rung //= LADDER_STEP
        return np.array(sizes, np.int64)

    @property
    def column_weight(self) -> int:
        """About how many non-zeros a column has."""
        return 16 * self.locators + len(self.table_sizes)

    def rows(self, n: int) -> int:
        return self.locator_rows(n) + int(self.table_sizes.sum())

    def columns(self, n: int, seed: int, indices: np.ndarray) -> Columns:
        from phaseless.instrument.masks.cphase._tuned_kernels import tuned_columns

        shape = (self.locators, self.locator_buckets, self.digits(n))
        return Columns(*tuned_columns(n, seed, *shape, self.table_sizes, indices))

    def blocks(self, n: int) -> dict[str, slice]:
        """The rows of each block."""
        b = self.locator_rows(n)
        e = b + self.magnitude_tables * self.table_rows
        f = e + self.tail_tables * self.table_rows
        return {"A": slice(0, b), "B": slice(b, e), "E": slice(e, f), "F": slice(f, self.rows(n))}

    def densities(self, n: int) -> np.ndarray:
        """The chance that a pixel lights each row."""
        sizes = np.concatenate([[BASE * self.locator_buckets], self.table_sizes])
        return np.repeat(1 / sizes, np.concatenate([[self.locator_rows(n)], self.table_sizes]))
