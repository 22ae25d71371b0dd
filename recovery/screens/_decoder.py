"""Decoding Screens, one output or many."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from phaseless.instrument.masks import ScreensOperator
from phaseless.recovery import matrix
from phaseless.recovery.core import Fit, Readings
from phaseless.recovery.propagation import (
    Solution,
    dense_fit,
    is_concentrated,
    propagate,
    where_lit,
)
from phaseless.recovery.screens._block import ScreensBlock

_ADVICE = "take more screens, use fringe if few pixels are lit, or check the readings' order"
_TOO_SPARSE = "Screens cannot single out a few lit pixels"
# Below this, too little averages out for expectation propagation, and the dense solver is quick.
_FEW_PIXELS = 32


def capacity(operator: ScreensOperator) -> int:
    return operator.n


def decode(operator: ScreensOperator, readings: Readings) -> Fit:
    return decode_outputs(operator, [readings])[0]


def decode_outputs(operator: ScreensOperator, outputs: Sequence[Readings]) -> list[Fit]:
    if operator.n < _FEW_PIXELS:
        return [matrix.decode(operator.as_matrix, each) for each in outputs]

    def solve(lit: list[Readings]) -> Iterator[Fit]:
        return map(_fit, propagate(ScreensBlock(operator, len(lit)), lit), lit)

    return where_lit(outputs, solve, np.complex128)


def _fit(solution: Solution, readings: Readings) -> Fit:
    """The masks are orthogonal and treat all pixels alike, so all have the same error."""
    n, scale = len(solution.coefficients), math.sqrt(solution.mean)
    values = np.multiply(solution.coefficients, scale, dtype=np.complex128)
    stderr = np.full(n, scale * math.sqrt(solution.variance / n))
    fit = dense_fit(solution, readings, values, stderr, _ADVICE)
    if not fit.obstacle and is_concentrated(solution, values):
        return fit._replace(rival=_TOO_SPARSE, advice="use the fringe scheme")
    return fit
