"""Fringe's masks for a basis: a sketch of the field's coefficients, carried over to the pixels."""

import abc
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phaseless.instrument.masks._grid import grid_of
from phaseless.instrument.masks._operator import BLOCK_ENTRIES, Operator
from phaseless.instrument.masks._sparse import Sparse, sorted_sparse
from phaseless.instrument.masks.bases import Angles, Modes, mixed_modes, unit_modes
from phaseless.instrument.masks.fringe._operator import FringeOperator

CREST = 3.5
"""Under `Angles`, a fringe's mask is clipped at this many times its root mean square."""


class FringeInBasis(Operator):
    """Unless a mask is clipped, its field is `gain` times that of `sketch` on the coefficients."""

    def __init__(self, n: int, k: int, sketch: FringeOperator) -> None:
        super().__init__(n, k, sketch.rows)
        self.sketch = sketch

    @property
    @abc.abstractmethod
    def gain(self) -> float: ...

    @abc.abstractmethod
    def _coefficients(self, x: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def _on_pixels(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `_coefficients`, for some rows of the sketch."""

    def whole_rows(self, start: int, stop: int) -> np.ndarray:
        return self.entries(np.arange(self.n), start, stop)

    def entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        entries = np.empty((stop - start, len(columns)), np.complex128)
        for first, rows in self._blocks(start, stop):
            entries[first - start :][: len(rows)] = self.gain * rows[:, columns]
        return entries / np.maximum(np.abs(entries), 1)

    def field(self, signal: Sparse) -> np.ndarray:
        return self.sketched(self._coefficients(signal.to_dense()))

    def sketched(self, coefficients: np.ndarray) -> np.ndarray:
        every = np.arange(self.sketch.n)
        return self.gain * self.sketch.field(sorted_sparse(len(every), every, coefficients))

    def shared_fields(self) -> np.ndarray:
        return self.sketch.shared_fields()

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Whole masks, before the gain and the clipping."""
        every, step = np.arange(self.sketch.n), 4 * BLOCK_ENTRIES // self.sketch.n + 1
        for first in range(start, stop, step):
            yield first, self._on_pixels(self.sketch.entries(every, first, min(first + step, stop)))


class FringeInAngles(FringeInBasis):
    """The coefficients are the amplitudes of the waves on the Fourier grid."""

    def __init__(self, basis: Angles, k: int, sketch: FringeOperator) -> None:
        super().__init__(sketch.n, k, sketch)
        self._grid = grid_of([*basis.shape])

    @property
    def gain(self) -> float:
        return math.sqrt(2 * self.n) / CREST

    def field(self, signal: Sparse) -> np.ndarray:
        return super().field(signal) + self.clipped_field(signal.to_dense())

    def clipped_field(self, x: np.ndarray) -> np.ndarray:
        """What the clipping adds. The first call makes every mask."""
        rows, pixels, changes = self._clips
        field = np.zeros(self.rows, np.complex128)
        np.add.at(field, rows, changes * x[pixels])
        return field

    def row_powers(self) -> np.ndarray:
        return self.gain**2 / self.n * self.sketch.row_powers()

    @cached_property
    def _clips(self) -> tuple[np.ndarray, ...]:
        found = []
        for first, block in self._blocks(0, self.rows):
            rows, pixels = np.nonzero(np.abs(block) > 1 / self.gain)
            entries = self.gain * block[rows, pixels]
            found.append((first + rows, pixels, np.sign(entries) - entries))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _coefficients(self, x: np.ndarray) -> np.ndarray:
        return self._on_pixels(x[None])[0]

    def _on_pixels(self, rows: np.ndarray) -> np.ndarray:
        from scipy.fft import fft2

        return fft2(rows.reshape(-1, *self._grid), norm="forward").reshape(rows.shape)


class FringeInModes(FringeInBasis):
    """The coefficients of the unit modes come first, and then what they leave on each pixel.

    So light outside the modes is a tail like any other. No mask is clipped.
    """

    def __init__(self, basis: Modes, k: int, sketch: FringeOperator) -> None:
        super().__init__(sketch.n - basis.count, k, sketch)
        self._modes, self._duals = unit_modes(basis)[0], mixed_modes(basis, -1).conj()

    @cached_property
    def gain(self) -> float:
        return 1 / max(float(np.abs(rows).max()) for _, rows in self._blocks(0, self.rows))

    def row_powers(self) -> np.ndarray:
        return self.gain**2 * self.sketch.row_powers()

    def _coefficients(self, x: np.ndarray) -> np.ndarray:
        inside = self._duals @ x
        return np.r_[inside, x - inside @ self._modes]

    def _on_pixels(self, rows: np.ndarray) -> np.ndarray:
        inside, outside = np.hsplit(rows, [len(self._modes)])
        return outside + (inside - outside @ self._modes.T) @ self._duals
