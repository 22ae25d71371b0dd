"""Some columns of a sparse sketch."""

from typing import NamedTuple

import numpy as np


class Columns(NamedTuple):
    """Compressed sparse columns: column c has `signs` in `rows` from `starts[c]` on."""

    starts: np.ndarray
    rows: np.ndarray
    signs: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        """The column of each non-zero."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def times(self, values: np.ndarray, rows: int) -> np.ndarray:
        weights = np.repeat(values, np.diff(self.starts)) * self.signs
        return np.bincount(self.rows, weights, rows).astype(np.float64, copy=False)
