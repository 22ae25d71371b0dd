"""A frame of Cphase readings, and the stages that both profiles apply to it."""

from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks.cphase import Columns, CphaseOperator
from phaseless.recovery.core import Readings
from phaseless.recovery.cphase._kernels import column_medians, compact

# The squared magnitude, over the noise in a row of B, at which an entry is kept. A lower one
# admits fainter entries, and more false ones.
WORTH_KEEPING = 3.0


class Patch(NamedTuple):
    """Some columns, and just the rows that they light, numbered in the order of first use."""

    columns: Columns
    rows: np.ndarray
    occupancy: np.ndarray
    """How many of the columns each row holds."""
    readings: Readings
    amplitudes: np.ndarray
    density: np.ndarray

    @property
    def exact_amplitudes(self) -> np.ndarray:
        return np.where(self.readings.saturated, np.nan, self.amplitudes)

    def field(self, values: np.ndarray) -> np.ndarray:
        return self.columns.times(values, len(self.rows))

    def noise(self, field: np.ndarray, tail_energy: float) -> np.ndarray:
        """The variance of each amplitude about |field|, from the detector and the tail."""
        return self.readings.amplitude_variance(field**2) + tail_energy * self.density

    def errors(self, information: np.ndarray) -> np.ndarray:
        """Each entry's standard error, from the inverse variance that each row contributes."""
        columns = self.columns
        total = np.bincount(columns.owners, information[columns.rows], len(columns.starts) - 1)
        with np.errstate(divide="ignore"):
            return 1 / np.sqrt(total)


class Sketch:
    """The paper's y = |Φx| is `amplitudes`: NaN where missing, a lower bound where saturated."""

    def __init__(self, operator: CphaseOperator, readings: Readings) -> None:
        readings = readings.with_dark_noise()
        self.operator = operator
        self.readings = readings
        self.amplitudes = np.sqrt(np.maximum(readings.y, 0))
        self.dark_weights = readings.dark_weights
        self.density = operator.row_powers()
        self.blocks: dict[str, slice] = operator.layout.blocks(operator.n)
        self._last: tuple[np.ndarray, Patch] | None = None

    def patch(self, indices: np.ndarray) -> Patch:
        """Consecutive stages mostly ask for the same entries, so the last answer is kept."""
        if self._last is None or not np.array_equal(indices, self._last[0]):
            self._last = indices, self._new_patch(indices)
        return self._last[1]

    def _new_patch(self, indices: np.ndarray) -> Patch:
        starts, rows, signs = self.operator.sparse_columns(indices)
        lit, places, occupancy = compact(rows, len(self.amplitudes))
        return Patch(
            Columns(starts, places, signs),
            lit,
            occupancy,
            self.readings.select(lit),
            self.amplitudes[lit],
            self.density[lit],
        )

    def magnitudes(self, indices: np.ndarray, amplitudes: np.ndarray, rows: slice) -> np.ndarray:
        """Count-Sketch: the median amplitude over each entry's rows within `rows`."""
        medians = np.zeros(len(indices))
        for part, (starts, lit, _) in self.operator.batches(indices):
            medians[part] = column_medians(starts, lit, amplitudes, rows.start, rows.stop)
        return medians

    def clear_of(self, patch: Patch) -> np.ndarray:
        """Which rows have a reading and hold none of the patch's entries."""
        clear = ~np.isnan(self.amplitudes)
        clear[patch.rows] = False
        return clear

    def tail_energy(self, patch: Patch, rows: slice = slice(None)) -> float:
        """The energy outside a set of entries, from those of `rows` that hold none of them."""
        clear = self.clear_of(patch)[rows]
        weights = clear * self.dark_weights[rows]
        reach = np.sum(weights * self.density[rows])
        light = np.sum(weights * self.readings.y[rows], where=clear)
        return max(float(light / reach), 0.0) if reach else 0.0

    def row_noise(self, tail_energy: float) -> float:
        """The mean square amplitude in a row of B that holds no entry."""
        dark = np.sqrt(self.readings.law.floor) / 2
        return float(dark + tail_energy * self.density[self.blocks["B"].start])


def strongest(magnitudes: np.ndarray, count: int) -> np.ndarray:
    """Positions of the largest `count` magnitudes, largest first."""
    return np.argsort(-np.abs(magnitudes), kind="stable")[:count]
