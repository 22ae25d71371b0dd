"""The self-referenced sketch, for real and complex signals."""

from __future__ import annotations

import itertools
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from phaseless.datasets import MAX_ROWS, MAX_SEED, InputError, checked_int
from phaseless.instrument.masks._design import Design
from phaseless.instrument.masks._digits import digits_needed
from phaseless.instrument.masks._operator import BLOCK_ENTRIES, Operator
from phaseless.instrument.masks._sparse import Sparse
from phaseless.instrument.masks.fringe._layout import (
    MAX_BASE,
    ODD_PARTS,
    SHIFTS,
    Shape,
    buckets_at_least,
    count_rows,
    reference_rows,
)

# The default design: its rows over k·log₂(n/k), and its buckets over k, at most and at least.
_ROW_BUDGET = 10
_MOST_BUCKETS, _FEWEST_BUCKETS = 1.25, 0.5


@dataclass(frozen=True)
class Fringe(Design):
    """Dense masks that carry their own reference. Any signal, few rows, little light.

    By default the design has up to 10·k·log₂(n/k) rows, and copes with a tail and with dim light.
    `phaseless.plan` finds a smaller one for known conditions, by setting the other parameters.

    Notes
    -----
    Each of `repetitions` hashes puts every pixel into one of `buckets` buckets. A bucket has a
    pilot slot, one slot for each digit in `base` of the pixel's label, and `checks` more; a pixel
    enters each with a phase that codes its label. A transform across the buckets makes the masks a
    dense. With a random mask ρ for each repetition, the rows are (ρ + e^{iθ}·a)/2 at three θ. The
    last rows measure each ρ, and each pair of them in the same way.
    """

    scheme: ClassVar[str] = "fringe"
    n: int
    k: int
    _: KW_ONLY
    seed: int = 0
    # Zero stands for "choose", and is replaced by the choice.
    repetitions: int = 0
    buckets: int = 0
    base: int = 0
    checks: int = 0

    def __post_init__(self) -> None:
        self._check_size()
        self._set(
            seed=checked_int("seed", self.seed, 0, MAX_SEED),
            repetitions=checked_int("repetitions", self.repetitions or 4, 2, 16),
            base=checked_int("base", self.base or 4, 2, MAX_BASE),
            checks=checked_int("checks", self.checks or 2, 1, 32),
        )
        if not self.buckets:
            self._set(buckets=self._default_buckets())
        self._set(buckets=checked_int("buckets", self.buckets, 1, MAX_ROWS))
        if self.buckets != (allowed := buckets_at_least(self.buckets)):
            raise InputError(
                f"{self.buckets} buckets have no fast transform; choose a power of two times one "
                f"of {ODD_PARTS}, such as {allowed}"
            )
        self._check_rows()

    @cached_property
    def rows(self) -> int:
        return count_rows(self.n, self.repetitions, self.buckets, self.base, self.checks)

    def _default_buckets(self) -> int:
        budget = _ROW_BUDGET * self.k * math.log2(self.n / self.k)
        buckets = buckets_at_least(max(_FEWEST_BUCKETS * self.k, 2))
        while (more := buckets_at_least(buckets + 1)) <= max(_MOST_BUCKETS * self.k, 16):
            if count_rows(self.n, self.repetitions, more, self.base, self.checks) > budget:
                break
            buckets = more
        return buckets

    def _new_operator(self) -> FringeOperator:
        return FringeOperator(self)


class FringeOperator(Operator):
    def __init__(self, design: Fringe) -> None:
        super().__init__(design.n, design.k, design.rows)
        digits = digits_needed(-(-design.n // design.buckets), design.base)
        sizes = (design.repetitions, design.buckets, design.base)
        self.shape = Shape(design.n, design.seed, *sizes, digits, 1 + digits + design.checks)

    def references(self, indices: np.ndarray) -> np.ndarray:
        """Each repetition's reference mask ρ at these pixels."""
        from phaseless.instrument.masks._phases import PHASORS, reference_steps

        numbers = range(self.shape.repetitions)
        return PHASORS[np.array([reference_steps(self.shape.seed, t, indices) for t in numbers])]

    def row_powers(self) -> np.ndarray:
        powers, first = np.full(self.rows, 0.5), self.rows - reference_rows(self.shape.repetitions)
        powers[first : first + self.shape.repetitions] = 1
        return powers

    def shared_fields(self) -> np.ndarray:
        each = np.eye(self.shape.repetitions)
        fringes = np.repeat(each / 2, 3 * self.shape.buckets * self.shape.slots, axis=0)
        return np.vstack([fringes, self._reference_rows(each)])

    def _reference_rows(self, references: np.ndarray) -> np.ndarray:
        pairs = itertools.combinations(references, 2)
        return np.array([*references, *((a + shift * b) / 2 for a, b in pairs for shift in SHIFTS)])

    def entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        from phaseless.instrument.masks.fringe._kernels import sketch_entries

        columns = np.ascontiguousarray(columns, np.int64)
        references = self.references(columns)
        edge = self.rows - reference_rows(self.shape.repetitions)
        entries = sketch_entries(self.shape, columns, references, min(start, edge), min(stop, edge))
        if stop <= edge:
            return entries
        last = self._reference_rows(references)[max(start - edge, 0) : stop - edge]
        return np.vstack([entries, last])

    def field(self, signal: Sparse) -> np.ndarray:
        from phaseless.instrument.masks.fringe._kernels import sketch_values

        sketch = sketch_values(self.shape, signal.indices, signal.values.astype(np.complex128))
        references = np.zeros(self.shape.repetitions, np.complex128)
        for first in range(0, len(signal.indices), BLOCK_ENTRIES):
            part = slice(first, first + BLOCK_ENTRIES)
            references += np.sum(
                self.references(signal.indices[part]) * signal.values[part], axis=1
            )
        fringes = (references[:, None, None, None] + sketch[..., None] * SHIFTS) / 2
        return np.concatenate([fringes.ravel(), self._reference_rows(references)])
