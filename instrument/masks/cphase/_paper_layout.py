"""The sizes of Cphase as the paper describes it. docs/paper.md lists the constants."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseless.datasets import MAX_ROWS, InputError, checked_int
from phaseless.instrument.masks.cphase._codes import PRIME, SYMBOL_BITS
from phaseless.instrument.masks.cphase._columns import Columns
from phaseless.instrument.masks.numerics import digits_needed

# Each chunk has this many neighbours in the expander.
DEGREE = 3


class BernoulliTable(NamedTuple):
    """A submatrix whose entries are non-zero with a chance of 1 in `spacing`."""

    rows: int
    spacing: int


@dataclass(frozen=True)
class PaperLayout:
    """A: for each of `chunks` chunks, `groups` × 2^`name_bits` buckets that spell a message.
    B: `magnitude_tables` tables of `table_rows` rows. E: `tail_tables` Bernoulli tables.
    F: for each level from 1, a table of (rows, spacing, copies), all `repeats` times over.
    """

    groups: int
    name_bits: int
    chunks: int
    magnitude_tables: int
    table_rows: int
    tail_tables: int
    tail_rows: int
    tail_spacing: int
    repeats: int
    ladder: tuple[tuple[int, int, int], ...]

    def __post_init__(self) -> None:
        limits = {"name_bits": 10, "chunks": 32, "magnitude_tables": 99, "tail_tables": 99}
        for name, value in vars(self).items():
            if name != "ladder":
                checked_int(name, value, 1, {"repeats": 99, **limits}.get(name, MAX_ROWS))
        if self.chunks % 2 or self.chunks < 10 or not 0 < len(self.ladder) <= 32:
            raise InputError("the layout is not a valid one; use it as phaseless wrote it")
        ladder = tuple(
            (
                checked_int("a level's rows", rows, 1, 2**40),
                checked_int("a level's spacing", spacing, 2, MAX_ROWS),
                checked_int("a level's copies", copies, 1, 99),
            )
            for rows, spacing, copies in self.ladder
        )
        object.__setattr__(self, "ladder", ladder)

    @classmethod
    def choose(cls, n: int, k: int) -> PaperLayout:
        log_n, log_5k, log_k = max(math.log2(n), 8), math.log2(5 * k), math.log2(max(k, 10))
        ladder = []
        for level in range(1, math.ceil(log_5k) + 1):
            gap = log_5k - level + 2
            is_small = 2 ** (level - 1) <= math.sqrt(k)
            copies = math.ceil(log_k / 3) | 1 if is_small else 1
            ladder.append((round(5 * level * 2**level * gap**4), round(2**level * gap**2), copies))
        return cls(
            groups=math.ceil(10 * k / log_n),
            name_bits=math.ceil(math.log2(8 * log_n)),
            chunks=max(2 * (3 * digits_needed(n, PRIME) // 2 + 1), 10),
            magnitude_tables=int(log_n) | 1,
            table_rows=200 * k,
            tail_tables=int(log_n / 4) | 1,
            tail_rows=200 * k,
            tail_spacing=max(k, 2),
            repeats=max(int(log_n / log_k / 2) | 1, 3),
            ladder=tuple(ladder),
        )

    @property
    def message_bits(self) -> int:
        """A bucket's message: one symbol of the code, and a name for each neighbouring chunk."""
        return SYMBOL_BITS + DEGREE * self.name_bits

    @property
    def buckets(self) -> int:
        return self.groups * 2**self.name_bits

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The expander on the chunks: a generalised Petersen graph, as a table (chunk, edge)."""
        half = self.chunks // 2
        ring, jump = np.arange(half), 2 if half < 8 else 3
        outer = np.column_stack([(ring + 1) % half, (ring - 1) % half, ring + half])
        inner = np.column_stack([(ring + jump) % half + half, (ring - jump) % half + half, ring])
        return np.vstack([outer, inner])

    @cached_property
    def bernoulli_tables(self) -> list[BernoulliTable]:
        tables = [BernoulliTable(self.tail_rows, self.tail_spacing)] * self.tail_tables
        for rows, spacing, copies in self.ladder:
            tables += [BernoulliTable(rows, spacing)] * (copies * self.repeats)
        return tables

    @property
    def column_weight(self) -> int:
        """About how many non-zeros a column has."""
        scattered = sum(rows // spacing for rows, spacing in self.bernoulli_tables)
        return self.chunks * self.message_bits + self.magnitude_tables + scattered

    def blocks(self, n: int) -> dict[str, slice]:
        b = self.chunks * self.buckets * self.message_bits * 2
        e = b + self.magnitude_tables * self.table_rows
        f = e + self.tail_tables * self.tail_rows
        end = e + sum(table.rows for table in self.bernoulli_tables)
        return {"A": slice(0, b), "B": slice(b, e), "E": slice(e, f), "F": slice(f, end)}

    def rows(self, n: int) -> int:
        return self.blocks(n)["F"].stop

    def densities(self, n: int) -> np.ndarray:
        """The chance that a pixel lights each row."""
        blocks = self.blocks(n)
        tables = [
            (blocks["A"].stop, 2 * self.buckets),
            (blocks["B"].stop - blocks["B"].start, self.table_rows),
            *self.bernoulli_tables,
        ]
        rows, spacings = np.transpose(tables)
        return np.repeat(1 / spacings, rows)

    def columns(self, n: int, seed: int, indices: np.ndarray) -> Columns:
        from phaseless.instrument.masks.cphase._paper_kernels import paper_columns

        block_a = (self.groups, self.name_bits, self.neighbours)
        block_b = (self.magnitude_tables, self.table_rows)
        return Columns(
            *paper_columns(seed, *block_a, *block_b, np.array(self.bernoulli_tables), indices)
        )
