"""Your own masks: expectation propagation where it suits them, and else the thorough solver."""

from collections.abc import Sequence

from phaseless.datasets import InputError
from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import Fit, Readings
from phaseless.recovery.matrix._outputs import propagated
from phaseless.recovery.matrix._thorough import MOST_ENTRIES, decode_from, decode_thoroughly

# Guesses at a fault are decoded while their count × mask entries × k stays below this.
_RETRY_BUDGET = 2e7
# The most pixels for which one frame goes straight to the thorough solver.
_THOROUGH = 256
# Below this, too little averages out for expectation propagation.
_FEW_PIXELS = 16


def capacity(operator: MatrixOperator) -> int:
    if operator.k > MOST_ENTRIES:
        raise InputError(
            f"k is {operator.k:,}, past the limit of {MOST_ENTRIES:,} for decoding your own "
            "masks; give a smaller k"
        )
    return operator.k


def retries(operator: MatrixOperator) -> int:
    return max(int(_RETRY_BUDGET / (operator.masks.size * max(operator.k, 32))), 2)


def decode(operator: MatrixOperator, readings: Readings) -> Fit:
    """One frame can afford the thorough solver, which is exact, unless the masks are many."""
    is_large = operator.n > _THOROUGH or operator.hides_conjugate or operator.ends_in_reference
    if capacity(operator) == operator.n >= _FEW_PIXELS and is_large:
        (fit,) = propagated(operator, [readings])
        if fit is not None and fit.reduced_chi2 and not (fit.obstacle and operator.n <= _THOROUGH):
            return fit
        if fit is not None and not fit.obstacle:
            levelled = readings._replace(y=readings.y - fit.background)
            return decode_from(operator, levelled, fit.values)._replace(background=fit.background)
    return decode_thoroughly(operator, readings)


def decode_outputs(operator: MatrixOperator, outputs: Sequence[Readings]) -> list[Fit]:
    is_full = capacity(operator) == operator.n >= _FEW_PIXELS and len(outputs) > 1
    fits = propagated(operator, outputs) if is_full else [None] * len(outputs)
    return [
        decode(operator, readings) if fit is None else fit
        for fit, readings in zip(fits, outputs, strict=True)
    ]
