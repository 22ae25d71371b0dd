"""A source whose power changes slowly during the frame."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.recovery.core import percent
from phaseless.recovery.effects._effect import Frame
from phaseless.recovery.effects._source import SourceEffect

# The polynomial has a term for every so many readings, up to this degree.
_ROWS_A_TERM, _DEGREE = 16, 9


class Drift(SourceEffect):
    """The parameters are Chebyshev terms in time. The mean power is 1."""

    name = "drift"
    remedy = "monitor its power, or read a reference target between the masks"

    def widths(self, frame: Frame) -> np.ndarray:
        return 0.2 / np.arange(1, min(max(frame.rows // _ROWS_A_TERM, 1), _DEGREE) + 1)

    def changes(self, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return parameters @ _terms(frame.rows, len(parameters))

    def slopes(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return light * _terms(frame.rows, len(parameters))

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        """The span of a ramp that is as large, since the polynomial is unsure at its ends."""
        return 12**0.5 * float(np.std(self.changes(parameters, frame)))

    def describe(self, value: float, frame: Frame) -> str:
        return f"drift of the source by {percent(value)}"


@lru_cache(4)
def _terms(rows: int, count: int) -> np.ndarray:
    terms = chebyshev.chebvander(np.linspace(-1, 1, rows), count).T[1:]
    return terms - terms.mean(axis=1, keepdims=True)
