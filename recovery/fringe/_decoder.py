"""Runs the compiled search, and turns its statistics into a fit."""

import math

import numpy as np

from phaseless.instrument.masks.fringe import FringeOperator
from phaseless.recovery.core import (
    ROUNDING,
    TOO_FEW,
    Fit,
    Readings,
    energy_of,
    nothing_found,
    thresholds,
    within_noise,
)
from phaseless.recovery.fringe._finish import tie_to_references
from phaseless.recovery.fringe._planner import FEW_BUCKETS
from phaseless.recovery.fringe._search import UNDERSTATED, Outcome, search
from phaseless.recovery.fringe._self_noise import with_own_noise

# Entries kept for each of the k asked for.
_KEPT_PER_K = 2
# One loud bucket may be a spike that passed the gates. A missed entry makes several.
_LOUD_BY_CHANCE = 1
# The entries' share of the slots is capped here, so that their variance stays finite.
_MOST_CROWDED = 0.9
# The global phase takes one of the entries' 2·count real errors. With very few entries the errors
# of the references make up for that, and at least this share of the variance is kept.
_LEAST_KEPT = 0.85
# Below this variance the readings are free of noise, and the values cannot be improved.
_EXACT_VARIANCE = ROUNDING**1.5
# When the fit explains the readings, this many standard errors of the tail are put down to chance.
_CHANCE_TAIL = 2.0
# The triples' disagreement and the tail's share of a slot's variance at which the residual needs
# no examining: a fault that the triples then hide is small beside the error bars.
_CONSISTENT, _DOMINANT_TAIL = 1.7, 2.0
# Two equal entries may share a bucket in every repetition of a design with few buckets. If this
# share of the energy is then unexplained, a wider search is made.
_CONSPICUOUS = 0.1
_ADVICE = (
    "plan for a larger k or tail, or check that the readings are this design's, in order and one "
    "for each mask"
)


def capacity(operator: FringeOperator) -> int:
    return _KEPT_PER_K * operator.k


def decode(operator: FringeOperator, readings: Readings) -> Fit:
    """Measure the references; then demodulate, peel and refit until the residual gives no more."""
    outcome, background = _search(operator, readings, readings.noise_known), 0.0
    slack = thresholds.VARIANCE_SLACK
    is_consistent = outcome.noise_scale < _CONSISTENT and outcome.references_agree
    if outcome.noise_scale > UNDERSTATED and not readings.noise_known:
        (readings, background), slack = (
            with_own_noise(operator, readings),
            thresholds.ESTIMATED_SLACK,
        )
        outcome = _search(operator, readings, True)
    if _may_be_crowded(operator, outcome):
        outcome = _search(operator, readings, True, is_wide=True)
    fit = (
        _fit(operator, outcome, slack) if len(outcome.indices) else nothing_found(readings, _ADVICE)
    )
    if fit.explained:
        return fit._replace(background=background) if background else fit
    noise = float(np.median(outcome.noise))
    has_tail = outcome.tail > _DOMINANT_TAIL * operator.shape.buckets * noise
    return fit._replace(background=background, consistent=is_consistent and has_tail)


def _may_be_crowded(operator: FringeOperator, outcome: Outcome) -> bool:
    if operator.shape.buckets > FEW_BUCKETS or len(outcome.indices) >= operator.k:
        return False
    least = max(
        _CONSPICUOUS * energy_of(outcome.values), thresholds.CONFIRMED * outcome.tail_stderr
    )
    # Readings that contradict each other and give no entry at all are not worth the time.
    return outcome.tail > least and (outcome.noise_scale <= UNDERSTATED or len(outcome.indices) > 0)


def _readable(operator: FringeOperator) -> float:
    """The energy, in variances of a slot, at which an entry's digits are read reliably."""
    return thresholds.READABLE / math.sin(math.pi / operator.shape.base) ** 2


def _search(
    operator: FringeOperator, readings: Readings, trust_law: bool, *, is_wide: bool = False
) -> Outcome:
    frame = (readings.y, readings.saturated, readings.law, readings.extra)
    return search(operator.shape, *frame, capacity(operator), trust_law, is_wide)


def _fit(operator: FringeOperator, outcome: Outcome, slack: float) -> Fit:
    count, slots = len(outcome.indices), operator.shape.slots
    noise = sorted(outcome.noise.tolist())
    freedom = outcome.readings - 2 * (count + operator.shape.repetitions)
    hidden = (
        thresholds.CONFIRMED * outcome.tail_stderr + (slack - 1) * operator.shape.buckets * noise[0]
    )
    is_understated = outcome.noise_scale > UNDERSTATED
    explained = (
        not is_understated
        and outcome.tail <= hidden
        and outcome.loud_buckets <= _LOUD_BY_CHANCE
        # A spike takes its whole triple with it.
        and outcome.readings >= (1 - 3 * thresholds.MOST_OUTLIERS) * outcome.present
        and within_noise(outcome.chi2 * thresholds.VARIANCE_SLACK / slack, freedom)
    )
    from_tail = 0.0 if explained else max(outcome.tail, 0.0) / operator.shape.buckets
    information = sum(slots / (each + from_tail) for each in noise)
    # The entries compete for the same measurements, and the global phase is not their error.
    crowding = min(
        count / (operator.shape.repetitions * operator.shape.buckets * slots), _MOST_CROWDED
    )
    variance = max(1 - 1 / (2 * count), _LEAST_KEPT) / (information * (1 - crowding))
    values, stderr = outcome.values, np.full(count, math.sqrt(variance))
    if variance > _EXACT_VARIANCE:
        tail = max(outcome.tail - _CHANCE_TAIL * outcome.tail_stderr * explained, 0.0)
        found = (outcome.indices, values, outcome.references, outcome.noise, outcome.balance)
        stderr = tie_to_references(operator.shape.seed, *found, variance, tail)
    chi2 = outcome.chi2 * (outcome.noise_scale if is_understated else 1)
    return Fit(
        outcome.indices,
        values,
        stderr,
        reduced_chi2=chi2 / max(freedom, 1),
        explained=explained,
        tail_energy=outcome.tail,
        hidden_energy=hidden,
        detection_limit=math.sqrt(_readable(operator) * (noise[(len(noise) - 1) // 2] + from_tail)),
        advice=_ADVICE,
        rival=TOO_FEW if freedom < thresholds.FEWEST_SPARE * 2 * count else "",
    )
