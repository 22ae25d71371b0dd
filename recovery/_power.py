"""The source's power at each mask, from what many outputs leave unexplained together."""

import math
from collections.abc import Callable

import numpy as np

from phaseless.instrument.masks import ShownMasks
from phaseless.recovery._solver import Solver
from phaseless.recovery.core import Fit, Readings, objection_to
from phaseless.recovery.misfit import robust_weights

# Fewer outputs than this cannot tell the source from their own noise.
FEWEST_OUTPUTS = 8
_ROUNDS = 8
# The power counts as steady unless its steps exceed their errors by this many standard deviations.
_SIGNIFICANT = 6.0
# Those errors are estimates, and may be too small by this factor in variance.
_SLACK = 1.2
# A step is linearised, and so changes ln(power) by at most this.
_LARGEST_STEP = 0.5
# A long step takes the fits to have left at least this share of the pattern.
_LEAST_KEPT = 0.2


def shared_power(solver: Solver, outputs_at: Callable[[np.ndarray], list[Readings]]) -> np.ndarray:
    """The relative power, with a mean of 1. `outputs_at` gives some outputs divided by a power.

    The camera's total is no measure of it, since a medium passes more of some masks than of others.
    It serves only as a start, if the outputs cannot be decoded without one.
    """
    operator = solver.shown.operator
    power = np.ones(operator.rows)
    for round_ in range(_ROUNDS):
        outputs = outputs_at(power)
        pairs = [
            each
            for each in zip(outputs, solver.decode(outputs), strict=True)
            if not objection_to(each[1])
        ]
        if len(pairs) < max(FEWEST_OUTPUTS, len(outputs) // 4):
            if round_ or len(outputs) < FEWEST_OUTPUTS:
                return np.ones(operator.rows)
            power = _total(outputs)
            continue
        step = _step(solver.shown, pairs, is_long=round_ % 2 == 1)
        if step is None:
            break
        power = power * np.exp(step.clip(-_LARGEST_STEP, _LARGEST_STEP))
        power /= power.mean()
    return power


def _total(outputs: list[Readings]) -> np.ndarray:
    y = np.array([each.y for each in outputs])
    total = np.nansum(y, axis=0) / np.maximum(np.sum(~np.isnan(y), axis=0), 1)
    return (
        np.where(total > 0, total / total.mean(), 1.0) if total.mean() > 0 else np.ones(len(total))
    )


def _step(
    shown: ShownMasks, pairs: list[tuple[Readings, Fit]], *, is_long: bool
) -> np.ndarray | None:
    """The change of ln(power), shrunk by its own noise; None if that is all there is.

    The fits absorb part of a random pattern, and none of some smooth ones. So long steps, which
    make up for that part, take turns with plain ones.
    """
    operator = shown.operator
    predicted = np.array([shown.intensities(fit.scene(operator.n)) for _, fit in pairs])
    errors = (
        np.array([np.where(each.exact, each.y - fit.background, np.nan) for each, fit in pairs])
        - predicted
    )
    weights = np.zeros(errors.shape)
    for at, (readings, _) in enumerate(pairs):
        usable, variance = readings.exact, readings.variance_at(predicted[at])
        weights[at, usable] = (
            robust_weights(errors[at, usable], variance[usable]) * predicted[at, usable]
        )
    unknowns = np.mean([len(fit.values) for _, fit in pairs]) * (2 - operator.is_real)
    kept, errors = max(1 - unknowns / operator.rows, _LEAST_KEPT), np.nan_to_num(errors)
    information = np.sum(weights * predicted, axis=0)
    seen = np.count_nonzero(weights, axis=0) >= FEWEST_OUTPUTS // 2
    change = np.sum(weights * errors, axis=0)[seen] / information[seen]
    left = weights[:, seen] * (errors[:, seen] - change * predicted[:, seen])
    variance = (
        np.sum(left**2, axis=0) / information[seen] ** 2 * len(pairs) / (len(pairs) - 3) + 1e-30
    )
    if not seen.any() or np.mean(change**2) < np.mean(variance) * (
        _SLACK + _SIGNIFICANT * math.sqrt(2 / seen.sum())
    ):
        return None
    real, step = float(np.mean(change**2 - variance)), np.zeros(operator.rows)
    step[seen] = change * real / (real + variance) / (kept if is_long else 1)
    return step
