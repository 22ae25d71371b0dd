"""Splitting a residual into noise, a tail and misfit.

A tail adds a random field of variance τ = energy·row power to each row. That raises the reading's
mean by τ, and its variance by c·(2·I·τ + τ²), where c is 1 under complex masks and 2 under real
ones. A fault that acts on intensities does not do both. So the mean and the scatter each give an
energy, and only what both allow is a tail. What is left beyond that and the noise is misfit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.instrument.masks import BLOCK_ENTRIES, Operator, ShownMasks
from phaseless.recovery.core import VARIANCE_SLACK, Fit, Readings, trimmed
from phaseless.recovery.misfit._regression import inverse_of, regress, robust_weights

# Standard errors, and a share, within which the two energies of a tail agree.
_AGREEING, _AGREEING_SHARE = 4.0, 0.3
# The tail may have this many times the energy that the decoder gives it.
_DECODERS_MARGIN = 2.0
# A decoder that has diverged may give any energy. It is cut to this many times all the light.
_ABSURD = 1e6
# Standard errors of the mean squared deviation that show misfit.
_SIGNIFICANT = 4.0
# The χ² that the usual patterns must gain to show misfit. Chance gains more once in 10⁶.
_PATTERNED = 46.0
_DRIFT_DEGREE = 5
# A misfit's part that mimics a change of the signal is invisible, and does not average out. It is
# taken as these shares of the visible part: of one that follows a pattern, and of one that does
# not.
_HIDDEN_IF_PATTERNED, _HIDDEN_IF_RANDOM = 0.4, 0.03
# And as this share of noise that was not calibrated, since that may be misfit.
_HIDDEN_IF_ESTIMATED = 0.008
# Beside a background of up to `_ALIKE` times its size, such noise may be the scene's incoherent
# part.
_HIDDEN_BESIDE_BACKGROUND, _ALIKE = 0.2, 10.0


class Split(NamedTuple):
    misfit: float
    """Its share of the readings' variation; 0 unless it is significant."""
    tail_energy: float
    bias_variance: float
    """The squared error that the misfit may have caused in the signal, over the signal's energy."""
    inflation: float
    """The same, as a factor on the variances that allow for random errors alone."""
    variance: np.ndarray
    """That of each reading, from noise and the tail."""
    unexplained: float
    """The whole residual, noise included, as a share of the readings' variation."""


def split_residual(shown: ShownMasks, readings: Readings, fit: Fit) -> Split:
    operator, scene = shown.operator, fit.scene(shown.operator.n)
    field = shown.field(scene)
    rows, unknowns = np.flatnonzero(readings.exact), len(fit.values) * (2 - operator.is_real)
    intensity = field.real**2 + field.imag**2
    noise = readings.variance_at(intensity)
    if len(rows) <= unknowns + _DRIFT_DEGREE or not intensity[rows].any():
        return Split(0.0, fit.tail_energy, 0.0, 1.0, noise, 0.0)
    powers, errors = operator.row_powers(), readings.y - fit.background - intensity
    # The fit has absorbed part of every variance.
    kept = 1 - unknowns / len(rows)
    excused = _excused_terms(operator, field)[rows]
    tail = _Tail(intensity[rows], powers[rows], 2.0 if operator.is_real else 1.0)
    energy = 0.0 if fit.explained else max(fit.tail_energy, 0.0)
    energy = min(energy, _ABSURD * float(np.abs(readings.y[rows]).mean() / powers.mean()))
    # With every mode an unknown, the fit absorbs the mean by which a tail could be told.
    if not (operator.outside_power and operator.k == operator.n):
        energy = tail.energy(errors[rows], noise[rows] * kept, excused, _DECODERS_MARGIN * energy)
    variance = noise + _Tail(intensity, powers, tail.spread).variance(energy)
    errors = errors[rows] - energy * powers[rows]
    if energy or not readings.noise_known:
        errors = regress(excused, errors, robust_weights(errors, variance[rows])).residuals

    patterns = _patterns(intensity, powers, rows, excused)
    if operator.rows * len(scene.values) <= BLOCK_ENTRIES:
        incoherent = np.abs(shown.columns(scene.indices)[rows]) ** 2 @ np.abs(scene.values) ** 2
        patterns = np.column_stack([patterns, incoherent])
    weights = robust_weights(errors, variance[rows])
    gain, unpatterned = _pattern_gain(patterns, excused.shape[1] + 1, errors, weights, kept)
    if not readings.noise_known:
        variance = _estimated_variance(unpatterned / kept**0.5, intensity, rows, variance)
    expected = variance[rows] * kept
    leverage = intensity[rows] * powers[rows] / variance[rows]
    leverage = leverage / (leverage.max() or 1.0) + 1e-100
    squares = errors**2 / expected
    variation = len(rows) * float(readings.y[rows].var()) + 1e-300
    unexplained = float(np.sum(trimmed(errors**2))) / variation
    # Robust decoders give little weight to the worst readings, so their bias follows the rest.
    total = max(float(np.average(trimmed(squares), weights=leverage)) - 1, 0.0)
    random = float(np.average(trimmed(unpatterned**2 / expected), weights=leverage)) - 1
    random = min(max(random, 0.0), total) if gain >= _PATTERNED else total
    hidden, misfit = 0.0, 0.0
    if not readings.noise_known:
        ratio = max(fit.background, 0.0) ** 2 / float(expected.mean())
        alike = min(ratio, 1.0) / (1 + ratio / _ALIKE**2)
        hidden = _HIDDEN_IF_ESTIMATED + _HIDDEN_BESIDE_BACKGROUND * alike
    if gain >= _PATTERNED or _is_beyond(squares, leverage) or _is_beyond(squares, 1.0):
        hidden += _HIDDEN_IF_PATTERNED * (total - random) + _HIDDEN_IF_RANDOM * random
        excess = max(
            float(np.sum(errors**2 - expected)), float(np.sum((errors - unpatterned) ** 2))
        )
        misfit = min(excess / variation, 1.0)
    elif readings.noise_known and not energy:
        # χ² is too high to be trusted, and too low to prove a misfit.
        hidden = _HIDDEN_IF_PATTERNED * max(float(squares.mean()) - VARIANCE_SLACK, 0.0)
    # A relative change ε of the signal has χ² = 4·ε²·Σ I²/variance, and half that if it is complex.
    weighty = leverage.sum() ** 2 / np.sum(leverage**2)
    sensitivity = 2 * tail.spread * np.sum(intensity[rows] ** 2 / variance[rows])
    return Split(
        misfit=misfit,
        tail_energy=energy,
        bias_variance=float(hidden * weighty / sensitivity),
        inflation=float(1 + hidden / (1 + total) * weighty / unknowns),
        variance=variance,
        unexplained=unexplained,
    )


def rough_split(operator: Operator, fit: Fit) -> Split:
    """From the decoder's own measure, with all of the misfit taken to follow a pattern."""
    misfit, unknowns = fit.misfit or 0.0, len(fit.values) * (2 - operator.is_real)
    # A speckle's readings vary by 2·ε for a relative change ε of its field, in the mean square.
    bias = _HIDDEN_IF_PATTERNED * misfit * (1 - unknowns / operator.rows) / 4
    return Split(misfit, 0.0, bias, 1.0, np.zeros(0), misfit)


class _Tail(NamedTuple):
    intensity: np.ndarray
    powers: np.ndarray
    spread: float
    """The factor c."""

    def variance(self, energy: float) -> np.ndarray:
        added = energy * self.powers
        return self.spread * added * (2 * self.intensity + added)

    def energy(
        self, errors: np.ndarray, noise: np.ndarray, excused: np.ndarray, most: float
    ) -> float:
        """What both the scatter and the mean of the errors allow, up to `most`."""
        if not most > 0:
            return 0.0
        terms = np.column_stack([self.powers, excused])
        mean = regress(terms, errors, 1 / (noise + self.variance(most / _DECODERS_MARGIN)))
        by_mean, mean_variance = mean.coefficients[0], mean.covariance[0, 0]
        # Only interference with the entries proves a tail, so the scatter is taken in lit rows.
        by_scatter, scatter_variance = most / _DECODERS_MARGIN, 0.0
        for _ in range(2):
            slopes = self.variance(by_scatter) / by_scatter
            lit = self.intensity / (self.intensity + 4 * most * self.powers + 1e-300)
            weights = lit / (noise + self.variance(by_scatter)) ** 2
            scatter = regress(slopes[:, None], mean.residuals**2 - noise, weights / weights.max())
            by_scatter = max(float(scatter.coefficients[0]), 1e-6 * most)
            scatter_variance = scatter.covariance[0, 0]
        allowed = _AGREEING * math.sqrt(mean_variance + scatter_variance)
        if abs(by_mean - by_scatter) <= allowed + _AGREEING_SHARE * by_scatter:
            precise = by_mean if mean_variance < scatter_variance else by_scatter
            return min(max(precise, 0.0), most)
        return min(max(by_mean, 0.0), by_scatter, most)


def _excused_terms(operator: Operator, field: np.ndarray) -> np.ndarray:
    """Patterns that are no misfit: the scale, and what a tail does to the references."""
    shared = field.conj()[:, None] * operator.shared_fields()
    return np.column_stack([field.real**2 + field.imag**2, shared.real, shared.imag])


def _patterns(
    intensity: np.ndarray, powers: np.ndarray, rows: np.ndarray, excused: np.ndarray
) -> np.ndarray:
    """The excused terms and a tail's mean; then a background, a bent response, lag and drift."""
    own, times = intensity[rows], np.linspace(-1, 1, len(intensity))[rows]
    bends = [own * np.log(own + 1e-300), own**2]
    drifts = own[:, None] * chebyshev.chebvander(times, _DRIFT_DEGREE)[:, 1:]
    level = powers[rows] * (np.ptp(powers) > powers.mean())
    return np.column_stack(
        [excused, level, np.ones(len(rows)), *bends, intensity[rows - 1], drifts]
    )


def _pattern_gain(
    terms: np.ndarray, excused: int, errors: np.ndarray, weights: np.ndarray, kept: float
) -> tuple[float, np.ndarray]:
    """The χ² that the terms after the `excused` ones gain, and the errors that they leave.

    The score test takes its variance from the errors themselves, and so holds for any noise.
    """
    base, tried = terms[:, :excused], terms[:, excused:]
    weighted = base * weights[:, None]
    projection = inverse_of(weighted.T @ base) @ weighted.T
    tried, plain = tried - base @ (projection @ tried), errors - base @ (projection @ errors)
    left = regress(tried, plain, weights).residuals
    pulls = (
        tried * (weights * np.sqrt((left**2 + np.mean(weights * left**2) / weights) / 2))[:, None]
    )
    score = (weights * plain) @ tried
    return float(score @ inverse_of(pulls.T @ pulls) @ score) * kept, left


def _estimated_variance(
    errors: np.ndarray, intensity: np.ndarray, rows: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The law of read noise and shot noise that fits these errors best."""
    terms, squares = np.column_stack([np.ones(len(intensity)), intensity]), errors**2
    variance = np.full(len(intensity), squares.mean() + 1e-100)
    for _ in range(3):
        weights = (variance.min() / variance[rows]) ** 2
        law = np.maximum(regress(terms[rows], squares, weights).coefficients, 0)
        variance = terms @ law + 1e-3 * squares.mean() + 1e-100
    return np.maximum(variance, least)


def _is_beyond(squares: np.ndarray, weights: np.ndarray | float) -> bool:
    """Whether squared deviations are larger than noise and a tail make them."""
    shares = np.broadcast_to(weights, squares.shape) + 1e-300
    shares = shares / shares.sum()
    squares = trimmed(squares)
    mean = max(float(shares @ squares), 1.0)
    stderr = math.sqrt(max(float(shares**2 @ (squares - mean) ** 2) / mean**2, 2 * shares @ shares))
    return mean > VARIANCE_SLACK * (1 + _SIGNIFICANT * stderr)
