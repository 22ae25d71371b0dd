"""A source whose power changes slowly during the frame."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.recovery.core import percent
from phaseless.recovery.effects._effect import Frame, ReadingEffect

# The polynomial has a term for every so many readings, up to this degree.
_ROWS_A_TERM, _DEGREE = 16, 9
_LEAST_POWER = 0.02


class Drift(ReadingEffect):
    """The parameters are Chebyshev terms in time. The mean power is 1."""

    name = "drift"
    remedy = "monitor its power, or read a reference target between the masks"
    is_shared = True

    def widths(self, frame: Frame) -> np.ndarray:
        return 0.2 / np.arange(1, min(max(frame.rows // _ROWS_A_TERM, 1), _DEGREE) + 1)

    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return np.maximum(1 + parameters @ _terms(frame.rows, len(parameters)), _LEAST_POWER)

    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return light * self.gain(light, parameters, frame)

    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return y / self.gain(y, parameters, frame)

    def slopes(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return light * _terms(frame.rows, len(parameters))

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        """The span of a ramp that is as large, since the polynomial is unsure at its ends."""
        return 12**0.5 * float(np.std(parameters @ _terms(frame.rows, len(parameters))))

    def describe(self, value: float, frame: Frame) -> str:
        return f"drift of the source by {percent(value)}"


@lru_cache(4)
def _terms(rows: int, count: int) -> np.ndarray:
    terms = chebyshev.chebvander(np.linspace(-1, 1, rows), count).T[1:]
    return terms - terms.mean(axis=1, keepdims=True)
