"""Plane waves as atoms: through Fringe's sketch in sublinear time, or through any masks."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.fft

from phaseless.instrument.masks import MatrixOperator, Operator, sorted_sparse, wave_factors
from phaseless.instrument.masks.fringe import CREST, FringeInAngles, FringeOperator
from phaseless.recovery import fringe, matrix
from phaseless.recovery.bases._atoms import Atoms, Start, weights_for
from phaseless.recovery.core import Readings, prepare
from phaseless.recovery.propagation import Linear, linear_of, sparse_means

# Waves less than this many cycles apart along each axis are neighbours; and close.
_NEAR, _CLOSE = 1.6, 0.5
# The entries of a wave's spectrum that are kept: those (i, j) places from its peak with
# (|i| + ½)·(|j| + ½) up to this. They hold at least 97% of its energy.
_KEPT = 16.0
# A peak is placed from the entries within this many places, to this share of a cycle.
_AROUND, _PLACING = 2, 0.1
# Up to this many mask entries, the decoder works out which of them were clipped.
_EXACTLY = 2**25
# Past that, clipping counts as this many times its expected variance.
_CLIPPING_MARGIN = 3.0
# Under the user's masks: angles are searched this many times a cycle, as far as this many values
# allow; and this many peaks are tried as the first wave.
_FINER, _SEARCHED, _FIRST_WAVES = 4, 2**25, 4
# Under pistons, so many starts are propagated instead.
_PROPAGATED = 3
_STEP = 1e-5


class WaveAtoms(Atoms):
    """An index counts the angles on a grid that is as fine as 52 bits allow."""

    def __init__(
        self, grid: tuple[int, int], k: int, powers: np.ndarray, sketch: FringeOperator | None
    ) -> None:
        pixels = math.prod(grid)
        self.sides = np.array([side for side in grid if side > 1])
        self.axes = len(self.sides)
        self.steps = 2 ** min((52 - pixels.bit_length()) // self.axes, 24)
        """Of that grid, in one cycle."""
        super().__init__(pixels * self.steps**self.axes, k, pixels * 3**self.axes, powers, sketch)
        self.unmodelled += (2 * np.pi / self.steps) ** 2

    def places(self, indices: np.ndarray) -> np.ndarray:
        counted = np.column_stack(np.unravel_index(indices, self.sides * self.steps))
        return self.wrapped(counted / self.steps)

    def indices(self, places: np.ndarray) -> np.ndarray:
        counted = np.rint(places * self.steps).astype(np.int64)
        return np.ravel_multi_index(tuple(counted.T), self.sides * self.steps, mode="wrap")

    def wrapped(self, places: np.ndarray) -> np.ndarray:
        return (places + self.sides / 2) % self.sides - self.sides / 2

    def overlaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return dirichlet(self.wrapped(second - first[:, None]), self.sides).prod(axis=-1)

    def neighbours(self, places: np.ndarray) -> np.ndarray:
        apart = np.abs(self.wrapped(places - places[:, None])).max(axis=-1, initial=0)
        return (apart < _NEAR) & ~np.eye(len(places), dtype=bool)

    def _apart(self, places: np.ndarray, most: int) -> np.ndarray:
        """The first so many that are no neighbour of an earlier one."""
        is_near, chosen = self.neighbours(places), list[int]()
        for at in range(len(places)):
            if len(chosen) < most and not is_near[at, chosen].any():
                chosen.append(at)
        return places[chosen]


class SketchedWaves(WaveAtoms):
    """Only `remainder` takes time in proportion to the pixels."""

    def __init__(self, operator: FringeInAngles, grid: tuple[int, int]) -> None:
        super().__init__(grid, operator.k, operator.n * operator.row_powers(), operator.sketch)
        self._operator, self._sketch = operator, operator.sketch
        reach = [
            np.arange(-min((side - 1) // 2, 64), min(side // 2, 64) + 1) for side in self.sides
        ]
        offsets = np.array([*itertools.product(*reach)])
        self._kept = offsets[np.prod(np.abs(offsets) + 0.5, axis=1) <= _KEPT * 2 ** (2 - self.axes)]
        self._around = offsets[np.abs(offsets).max(axis=1) <= _AROUND]
        self._knows_clips = operator.rows * operator.n <= _EXACTLY
        if not self._knows_clips:
            # A Rayleigh amplitude passes c with the chance exp(−c²), and then by 1/(2c) on average.
            powers = 2 * self._sketch.row_powers()
            crests = CREST**2 / powers
            clips = np.exp(-crests) + 1 / operator.n
            self.unmodelled += _CLIPPING_MARGIN * powers * clips / (2 * crests)

    def responses(self, places: np.ndarray) -> np.ndarray:
        return self.responses_near(places, places)

    def responses_near(self, places: np.ndarray, origins: np.ndarray) -> np.ndarray:
        # Close waves keep the same entries, or what is left out would seem to tell them apart.
        apart = self.wrapped(origins - origins[:, None])
        shared = [np.argmax(np.abs(each).max(axis=1) < _CLOSE) for each in apart]
        origins = origins + apart[np.arange(len(origins)), shared] if shared else origins
        responses = np.empty((1 + self.axes, self.rows, len(places)), np.complex128)
        for at, place in enumerate(places):
            entries = np.rint(origins[at]).astype(np.int64) + self._kept
            indices, gaps = self._flat(entries), place - entries
            factors = dirichlet(gaps, self.sides)
            slopes = dirichlet(gaps + _STEP, self.sides) - dirichlet(gaps - _STEP, self.sides)
            spectra = [factors.prod(axis=1)] + [
                np.where(axis, slopes / (2 * _STEP), factors).prod(axis=1)
                for axis in np.eye(self.axes)
            ]
            for kind, spectrum in enumerate(spectra):
                responses[kind, :, at] = self._sketch.field(
                    sorted_sparse(self._sketch.n, indices, spectrum)
                )
        return self._operator.gain * responses

    def remainder(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        axes = list(zip(self.sides, places.T, strict=True))
        spectra = [dirichlet(self._gaps(side, each), side) for side, each in axes]
        field = self._operator.sketched(_summed(spectra, values))
        if self._knows_clips:
            field += self._operator.clipped_field(
                _summed([wave_factors(*each) for each in axes], values)
            )
        return field - self.responses(places)[0] @ values

    def candidates(self, residual: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Fringe's decoder finds the largest entries of the spectrum that these fields sketch."""
        y, variances = np.abs(residual) ** 2, np.nan_to_num(variances)
        fit = fringe.decode(
            self._sketch, prepare(self.rows, y, variances * (np.nan_to_num(y) + variances), None)
        )
        strongest = fit.indices[np.argsort(-np.abs(fit.values))]
        peaks = self._apart(np.column_stack(np.unravel_index(strongest, self.sides)), 2 * self.k)
        pulls = (weights_for(residual, variances) * np.nan_to_num(residual)).conj()
        shifts, spectra = self._templates
        sums = [pulls @ self._sketch.columns(self._flat(peak + self._around)) for peak in peaks]
        return peaks + shifts[[np.abs(spectra @ each).argmax() for each in sums]]

    @cached_property
    def _templates(self) -> tuple[np.ndarray, np.ndarray]:
        """Places about a peak, and the entries that a wave at each gives, with unit energy."""
        shifts = np.array([*itertools.product(np.arange(-1, 1.01, _PLACING), repeat=self.axes)])
        spectra = dirichlet(shifts[:, None] - self._around, self.sides).prod(axis=-1)
        return shifts, spectra / np.linalg.norm(spectra, axis=1, keepdims=True)

    def _flat(self, entries: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(entries.T), self.sides, mode="wrap")

    @staticmethod
    def _gaps(side: int, angles: np.ndarray) -> np.ndarray:
        return (angles[:, None] - np.arange(side) + side / 2) % side - side / 2


class MaskedWaves(WaveAtoms):
    """For masks that are given whole: the user's own, or Fringe's as a faulty bench showed them."""

    def __init__(self, masks: np.ndarray, grid: tuple[int, int], design: Operator) -> None:
        sketch, powers = design.sketch, np.linalg.norm(masks, axis=1).astype(float) ** 2
        super().__init__(grid, design.k, powers, sketch)
        if not sketch and design.shared_fields().size:
            self.pistons = design.shared_fields() * powers.mean() ** 0.5
            self.distinct_share = design.distinct_share
        self._masks = masks.reshape(len(masks), *self.sides)
        self._finer = min(max(int((_SEARCHED / masks.size) ** (1 / self.axes)), 1), _FINER)
        if not sketch:
            light = np.mean(self._beams**2, axis=0)
            self.faintest = float(light.min() / light.mean())

    def responses(self, places: np.ndarray) -> np.ndarray:
        factors = []
        for side, angles in zip(self.sides, places.T, strict=True):
            waves = wave_factors(side, angles).T
            factors.append(
                np.stack([waves, waves * (2j * np.pi / side * np.arange(side))[:, None]])
            )
        last = np.hstack([*factors[-1]]).astype(self._masks.dtype)
        across = np.array(
            np.split(
                (self._masks.reshape(-1, len(last)) @ last).reshape(self.rows, -1, last.shape[1]),
                2,
                axis=-1,
            ),
            complex,
        )
        if self.axes == 1:
            return across[:, :, 0]
        return np.einsum("krya,kya->kra", across[[0, 0, 1]], factors[0][[0, 1, 0]])

    def candidates(self, residual: np.ndarray, variances: np.ndarray) -> np.ndarray:
        pulls = (weights_for(residual, variances) * self.beside_pistons(residual)).conj()
        picture = np.tensordot(
            (pulls / (np.abs(pulls).max() or 1)).astype(self._masks.dtype), self._masks, 1
        )
        return self._peaks(np.abs(self._scanned(picture, _FINER)), 2 * self.k)

    def starts(self, readings: Readings) -> Iterator[Start]:
        """The waves that best fit the amplitudes alone; then the sparse solver on the grid."""
        if self.sketch:
            yield from super().starts(readings)
            return
        if self.pistons is not None:
            yield from self._by_propagation(readings, self.pistons)
            return
        present = ~np.isnan(readings.y)
        amplitudes, beams = np.sqrt(np.maximum(readings.y, 0)), self._beams[present]
        scores = np.tensordot(amplitudes[present], beams, 1) / (
            np.linalg.norm(beams, axis=0) + 1e-30
        )
        for field in self.responses(self._peaks(scores, _FIRST_WAVES))[0].T:
            yield Start(amplitudes * np.sign(field), np.zeros(self.rows))
        if self.k > 1:
            on_grid = self._scanned(self._masks, 1).reshape(self.rows, -1)
            fit = matrix.decode_exactly(
                MatrixOperator(on_grid, min(3 * self.k, on_grid.shape[1])), readings
            )
            yield Start(
                amplitudes * np.sign(on_grid[:, fit.indices] @ fit.values), np.zeros(self.rows)
            )

    def _by_propagation(self, readings: Readings, pistons: np.ndarray) -> Iterator[Start]:
        """A wave between the places of a grid is a few entries of one that is twice as fine."""
        frame, amplitudes = self._frame, np.sqrt(np.maximum(readings.y, 0))
        for mean in sparse_means(frame, readings, frame.size, self.k, pistons, _PROPAGATED):
            field = scipy.fft.ifftn(mean.reshape(min(self._finer, 2) * self.sides))
            spectrum = scipy.fft.fftn(field[tuple(map(slice, self.sides))], _FINER * self.sides)
            phases = np.sign(frame.forward(mean.astype(np.complex64)))
            yield Start(
                amplitudes * phases, np.zeros(self.rows), self._peaks(np.abs(spectrum), self.k)
            )

    @cached_property
    def _frame(self) -> Linear:
        return linear_of(self._scanned(self._masks, min(self._finer, 2)).reshape(self.rows, -1))

    @cached_property
    def _beams(self) -> np.ndarray:
        return np.abs(self._scanned(self._masks, self._finer)).astype(np.float32)

    def _scanned(self, pictures: np.ndarray, finer: int) -> np.ndarray:
        """Their fields for a wave at each angle of a grid."""
        return scipy.fft.ifftn(pictures, (finer * self.sides).tolist(), norm="forward")

    def _peaks(self, scores: np.ndarray, most: int) -> np.ndarray:
        """The highest local maxima, over a grid of angles."""
        from scipy.ndimage import maximum_filter

        peaks = np.flatnonzero(scores == maximum_filter(scores, 3, mode="wrap"))
        highest = peaks[np.argsort(-scores.ravel()[peaks])[:most]]
        return np.column_stack(np.unravel_index(highest, scores.shape)) * self.sides / scores.shape


def dirichlet(gaps: np.ndarray, side: np.ndarray | int) -> np.ndarray:
    """The mean of a wave of so many cycles, over `side` pixels."""
    return np.exp(1j * np.pi * gaps * (1 - 1 / side)) * np.sinc(gaps) / np.sinc(gaps / side)


def _summed(factors: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The flat sum of some atoms, from their factors (atom, pixel) along each axis."""
    return (
        values @ factors[0] if len(factors) == 1 else ((factors[0].T * values) @ factors[1]).ravel()
    )
