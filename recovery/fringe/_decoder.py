"""Runs the compiled search, and turns its statistics into a fit."""

import math

import numpy as np

from phaseless.instrument.masks import Fringe
from phaseless.recovery._readings import ROUNDING, Readings
from phaseless.recovery._verdict import CONFIRMED, Fit, nothing_found, within_noise
from phaseless.recovery.fringe._finish import tied
from phaseless.recovery.fringe._search import UNDERSTATED, Outcome, search
from phaseless.recovery.fringe._self_noise import with_own_noise

# Entries kept for each of the k asked for.
_KEPT_PER_K = 2
# More outliers than this share are a fault of the model, not of single readings.
_MOST_OUTLIERS = 0.08
# The tail test allows the variances to be too small by this share: stated ones, and estimated ones.
_SLACK, _SLACK_IF_ESTIMATED = 0.1, 0.35
# A digit is read reliably when half its spacing, squared, is this many variances of a slot.
_READABLE = 5.0
_ADVICE = (
    "collect more light, plan for a larger k or tail, or check that the readings are this "
    "design's, in order and one for each mask"
)


def capacity(design: Fringe) -> int:
    return _KEPT_PER_K * design.k


def decode(design: Fringe, readings: Readings) -> Fit:
    """Measure the references; then demodulate, peel and refit until the residual gives no more."""
    outcome, slack = _search(design, readings, readings.noise_known), _SLACK
    if outcome.noise_scale > UNDERSTATED and not readings.noise_known:
        readings, slack = with_own_noise(design, readings), _SLACK_IF_ESTIMATED
        if not _has_dark_fringes(readings):
            obstacle = "The readings do not behave like intensities"
            return nothing_found(
                readings, np.complex128, "check their polarity (--invert) and their order", obstacle
            )
        outcome = _search(design, readings, True)
    if not len(outcome.indices):
        return nothing_found(readings, np.complex128, _ADVICE)
    return _fit(design, outcome, slack)


def _has_dark_fringes(readings: Readings) -> bool:
    """Without their background, intensities come close to zero, and stay above it."""
    present = readings.y[readings.exact]
    low, middle, high = np.quantile(present, [0.05, 0.5, 0.95]) if present.size else np.zeros(3)
    return bool(middle > 0 and abs(low) < (high - low) / 2)


def _search(design: Fringe, readings: Readings, trust_law: bool) -> Outcome:
    y, saturated, law, extra, *_ = readings
    return search(design._shape, y, saturated, law, extra, capacity(design), trust_law)


def _fit(design: Fringe, outcome: Outcome, slack: float) -> Fit:
    count, slots = len(outcome.indices), design._shape[-1]
    noise = sorted(outcome.noise.tolist())
    freedom = outcome.readings - 2 * (count + design.repetitions)
    hidden = CONFIRMED * outcome.tail_stderr + slack * design.buckets * noise[0]
    is_understated = outcome.noise_scale > UNDERSTATED
    explained = (
        not is_understated
        and outcome.tail <= hidden
        and outcome.loud_buckets < 2
        and outcome.readings >= (1 - _MOST_OUTLIERS) * outcome.present
        and within_noise(outcome.chi2 / (1 + slack - _SLACK), freedom)
    )
    from_tail = 0.0 if explained else max(outcome.tail, 0.0) / design.buckets
    information = sum(slots / (each + from_tail) for each in noise)
    # The entries compete for the same measurements, and the global phase is not their error.
    crowding = min(count / (design.repetitions * design.buckets * slots), 0.9)
    variance = max(1 - 0.5 / count, 0.85) / (information * (1 - crowding))
    values, stderr = outcome.values, np.full(count, math.sqrt(variance))
    if variance > ROUNDING**1.5:
        tail = max(outcome.tail - 2 * outcome.tail_stderr * explained, 0.0)
        known = (outcome.references, outcome.noise, outcome.balance)
        values, stderr = tied(design.seed, outcome.indices, values, *known, variance, tail)
    readable = _READABLE / math.sin(math.pi / design.base) ** 2
    chi2 = outcome.chi2 * (outcome.noise_scale if is_understated else 1)
    return Fit(
        outcome.indices,
        values,
        stderr,
        reduced_chi2=chi2 / max(freedom, 1),
        explained=explained,
        tail_energy=outcome.tail,
        hidden_energy=hidden,
        detection_limit=math.sqrt(readable * (noise[(len(noise) - 1) // 2] + from_tail)),
        advice=_ADVICE,
        obstacle="" if freedom > 2 * count else "Too few readings are left to confirm the entries",
    )
