"""Decoding Pistons: propagation finds the entries, and the exact fit confirms them."""

from collections.abc import Iterator, Sequence

import numpy as np

from phaseless.instrument.masks import PistonsOperator
from phaseless.recovery import matrix
from phaseless.recovery.core import Fit, Readings, Search, darkest_level
from phaseless.recovery.pistons._masks import linear_step
from phaseless.recovery.propagation import sparse_means

# Starts are made while they take fewer than so many pixels in all, within these bounds.
_PIXELS, _FEWEST_STARTS, _MOST_STARTS = 2**18, 2, 16


def capacity(operator: PistonsOperator) -> int:
    return operator.k


def retries(operator: PistonsOperator) -> int:
    return max(_PIXELS // 16 // operator.n, 2)


def decode_outputs(
    operator: PistonsOperator, outputs: Sequence[Readings], search: Search
) -> list[Fit]:
    if operator.k == operator.n or operator.rows > operator.orthogonal_rows:
        return matrix.decode_outputs(operator.as_matrix, outputs, search)
    masks = linear_step(operator)
    starts = search.tries or min(max(_PIXELS // operator.n, _FEWEST_STARTS), _MOST_STARTS)

    def estimates(problem: matrix.Problem) -> Iterator[np.ndarray]:
        facts = operator.n, operator.k, operator.shared_fields(), starts
        return (matrix.threshold(problem, x) for x in sparse_means(masks, problem.readings, *facts))

    def decode(readings: Readings) -> Fit:
        """The darkest readings stand in for a dark."""
        offset = 0.0 if readings.dark_known else darkest_level(readings)
        levelled = readings._replace(y=readings.y - offset)
        return matrix.decode_from(operator, levelled, None, estimates)._replace(background=offset)

    return [decode(each) for each in outputs]
