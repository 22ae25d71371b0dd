"""Generalised approximate message passing, with a Bernoulli–Gaussian prior."""

import numpy as np
from scipy.special import expit, i0e, i1e

from phaseless.recovery.matrix._problem import Problem

_ITERATIONS = 40
# The share of each update that is taken. Less is steadier, and slower.
_DAMPING = 0.85
# Hard thresholding finishes the job from this misfit on.
_CLOSE = 0.03
# The anchor keeps its value this long, and a start that has gained nothing by then is abandoned.
_PINNED, _PATIENCE = 3, 8
# An iteration has gained nothing if it leaves this share of the energy that is not yet known.
_STALLED = 0.97


def message_passing(
    problem: Problem, log_odds: np.ndarray, anchor: int, share: float
) -> np.ndarray:
    """Grow an estimate from one entry that is taken to hold `share` of the energy.

    `log_odds` is each entry's prior of being non-zero.
    """
    power, total = np.maximum(problem.column_power, 1e-30), problem.mean_intensity
    prior_variance = total / (problem.operator.k * power.mean())
    x = np.zeros(problem.operator.n, problem.masks.dtype)
    x[anchor] = pinned = np.sqrt(share * total / power[anchor])
    scores, unknown, least_unknown = np.zeros(problem.operator.rows), (1 - share) * total, total
    stalled = 0
    for iteration in range(_ITERATIONS):
        field = problem.forward(x)
        if problem.misfit(field) < _CLOSE or stalled == _PATIENCE:
            break
        spread = unknown * problem.row_power
        scores = _row_scores(
            problem, field - spread * scores, spread + problem.noise + 1e-6 * total
        )
        variance = 1 / (power * max(np.sum(problem.row_power * np.abs(scores) ** 2), 1e-30))
        observed = x + variance * problem.adjoint(scores)
        mean, error = _shrink(observed, variance, prior_variance, log_odds, problem.is_complex)
        x = x + _DAMPING * (mean - x)
        if iteration < _PINNED:
            x[anchor] = pinned
        # The prior may not fit the signal, but the energy that is still missing is known.
        missing = total - np.sum(power * np.abs(x) ** 2)
        unknown = max((np.sum(power * error) + max(missing, 0)) / 2, 1e-4 * total)
        stalled = 0 if unknown < _STALLED * least_unknown else stalled + 1
        least_unknown = least_unknown if stalled else unknown
    return np.nan_to_num(x)


def _row_scores(problem: Problem, field: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The slope of each amplitude's log-likelihood, with the unknown phase averaged out."""
    size = np.abs(field)
    concentration = problem.amplitudes * size / variance
    if problem.is_complex:
        certainty = i1e(2 * concentration) / i0e(2 * concentration)
    else:
        certainty = np.tanh(concentration)
    is_silent = ~problem.present | (problem.readings.saturated & (size > problem.amplitudes))
    return np.where(
        is_silent, 0, (problem.amplitudes * certainty * np.sign(field) - field) / variance
    )


def _shrink(
    observed: np.ndarray, variance: np.ndarray, prior: float, log_odds: np.ndarray, is_complex: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of each entry."""
    gain, energy = prior / (prior + variance), np.abs(observed) ** 2
    evidence = gain * energy / variance - np.log1p(prior / variance)
    chance = expit(log_odds + (evidence if is_complex else evidence / 2))
    return chance * gain * observed, chance * gain * (variance + (1 - chance) * gain * energy)
