"""Computing with Fringe's masks."""

import itertools

import numpy as np

from phaseless.instrument.masks._operator import BLOCK_ENTRIES, Operator
from phaseless.instrument.masks._sparse import Sparse
from phaseless.instrument.masks.fringe._layout import SHIFTS, Shape, count_rows, reference_rows
from phaseless.instrument.masks.numerics import digits_needed


class FringeOperator(Operator):
    def __init__(
        self, n: int, k: int, seed: int, repetitions: int, buckets: int, base: int, checks: int
    ) -> None:
        super().__init__(n, k, count_rows(n, repetitions, buckets, base, checks))
        digits = digits_needed(-(-n // buckets), base)
        self.shape = Shape(n, seed, repetitions, buckets, base, digits, 1 + digits + checks)

    def references(self, indices: np.ndarray) -> np.ndarray:
        """Each repetition's reference mask ρ at these pixels."""
        from phaseless.instrument.masks.numerics import PHASORS, reference_steps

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
        fringes = (references[:, None, None] + sketch.reshape(len(references), -1, 1) * SHIFTS) / 2
        return np.concatenate([fringes.ravel(), self._reference_rows(references)])
