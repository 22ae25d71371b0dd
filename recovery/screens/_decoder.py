"""Decoding Screens."""

from collections.abc import Sequence
from functools import partial

from phaseless.instrument.masks import ScreensOperator
from phaseless.recovery import matrix
from phaseless.recovery.core import Fit, Readings, Search
from phaseless.recovery.propagation import FEW_PIXELS, dense_fits, is_concentrated
from phaseless.recovery.screens._masks import ScreensMasks

_ADVICE = "take more screens, use fringe if few pixels are lit, or check the readings' order"
_TOO_SPARSE = "Screens cannot single out a few lit pixels"


def capacity(operator: ScreensOperator) -> int:
    return operator.n


def decode_outputs(
    operator: ScreensOperator, outputs: Sequence[Readings], search: Search
) -> list[Fit]:
    if operator.n < FEW_PIXELS:
        return matrix.decode_outputs(operator.as_matrix, outputs, search)
    fits = dense_fits(partial(ScreensMasks, operator, search.parts), outputs, search, _ADVICE)
    return [
        each._replace(rival=_TOO_SPARSE, advice="use the fringe scheme")
        if is_concentrated(each)
        else each
        for each in fits
    ]
