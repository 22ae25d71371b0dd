"""The self-referenced sketch, for real and complex signals."""

from __future__ import annotations

import itertools
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import MAX_ROWS, MAX_SEED, checked_int
from phaseless.instrument.masks._design import BLOCK_ENTRIES, Design, digits_needed
from phaseless.instrument.masks._sparse import Sparse

SHIFTS = np.exp(2j * np.pi * np.arange(3) / 3)
"""The three phases at which a mask is added to its reference."""
MAX_BASE = 512
# A number of buckets is one of these times a power of two, so that it has a fast transform.
_ODD_PARTS = (1, 3, 5, 7, 9, 11)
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
                f"of {_ODD_PARTS}, such as {allowed}"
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

    @cached_property
    def _shape(self) -> tuple[int, int, int, int, int, int, int]:
        """What the kernels need: n, seed, repetitions, buckets, base, digits and slots."""
        digits = digits_needed(-(-self.n // self.buckets), self.base)
        slots = 1 + digits + self.checks
        return self.n, self.seed, self.repetitions, self.buckets, self.base, digits, slots

    def _references(self, indices: np.ndarray) -> np.ndarray:
        from phaseless.instrument.masks._phases import PHASORS, reference_steps

        return PHASORS[[reference_steps(self.seed, t, indices) for t in range(self.repetitions)],]

    def _reference_rows(self, references: np.ndarray) -> np.ndarray:
        pairs = itertools.combinations(references, 2)
        return np.array([*references, *((a + shift * b) / 2 for a, b in pairs for shift in SHIFTS)])

    def _entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        from phaseless.instrument.masks._fringe_kernels import sketch_entries

        columns = np.ascontiguousarray(columns, np.int64)
        references = self._references(columns)
        edge = self.rows - reference_rows(self.repetitions)
        entries = sketch_entries(
            self._shape, columns, references, min(start, edge), min(stop, edge)
        )
        if stop <= edge:
            return entries
        last = self._reference_rows(references)[max(start - edge, 0) : stop - edge]
        return np.vstack([entries, last])

    def _field(self, signal: Sparse) -> np.ndarray:
        from phaseless.instrument.masks._fringe_kernels import sketch_values

        sketch = sketch_values(self._shape, signal.indices, signal.values.astype(np.complex128))
        references = np.zeros(self.repetitions, np.complex128)
        for first in range(0, len(signal.indices), BLOCK_ENTRIES):
            part = slice(first, first + BLOCK_ENTRIES)
            references += np.sum(
                self._references(signal.indices[part]) * signal.values[part], axis=1
            )
        fringes = (references[:, None, None, None] + sketch[..., None] * SHIFTS) / 2
        return np.concatenate([fringes.ravel(), self._reference_rows(references)])


def reference_rows(repetitions: int) -> int:
    return repetitions + 3 * math.comb(repetitions, 2)


def count_rows(n: int, repetitions: int, buckets: int, base: int, checks: int) -> int:
    slots = 1 + digits_needed(-(-n // buckets), base) + checks
    return 3 * repetitions * buckets * slots + reference_rows(repetitions)


def buckets_at_least(count: float) -> int:
    """The least allowed number of buckets that is not below `count`."""
    return min(odd << (max(math.ceil(count / odd), 1) - 1).bit_length() for odd in _ODD_PARTS)
