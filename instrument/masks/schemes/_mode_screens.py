"""Phase-only masks that put most of their light into some modes."""

from functools import cached_property

import numpy as np

from phaseless.instrument.masks._operator import Operator
from phaseless.instrument.masks.bases import Modes, mixed_modes

# The first counters under the seed.
_PHASES, _SIZES, _DITHER = 11, 12, 13
# A random field of this size, over the mixes' root mean square, is added to each. Where the modes
# are dark the masks are then random, so that any light there shows as a tail.
_DITHER_SIZE = 0.1


class ModeScreensOperator(Operator):
    """Each mask is the phase of a random mix of the conjugate modes, made orthonormal."""

    def __init__(self, modes: Modes, rows: int, seed: int) -> None:
        super().__init__(modes.array[0].size, modes.count, rows)
        self._modes, self._seed = modes, seed

    def entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        from phaseless.instrument.masks.numerics import STEPS

        every = np.arange(self.k)
        sizes = np.sqrt(-np.log((self._steps(_SIZES, every, start, stop) + 0.5) / STEPS))
        weights = sizes * self._phasors(_PHASES, every, start, stop)
        dither = (
            _DITHER_SIZE * (self.k / self.n) ** 0.5 * self._phasors(_DITHER, columns, start, stop)
        )
        return np.sign(weights @ self._conjugates[:, columns] + dither)

    def row_powers(self) -> np.ndarray:
        return np.ones(self.rows)

    @cached_property
    def _conjugates(self) -> np.ndarray:
        return mixed_modes(self._modes, -0.5).conj()

    def _phasors(self, purpose: int, indices: np.ndarray, start: int, stop: int) -> np.ndarray:
        from phaseless.instrument.masks.numerics import PHASORS

        return PHASORS[self._steps(purpose, indices, start, stop)]

    def _steps(self, purpose: int, indices: np.ndarray, start: int, stop: int) -> np.ndarray:
        from phaseless.instrument.masks.numerics import random_steps

        indices = np.ascontiguousarray(indices, np.int64)
        steps = [random_steps(self._seed, purpose, row, indices) for row in range(start, stop)]
        return np.array(steps, np.int64).reshape(stop - start, len(indices))
