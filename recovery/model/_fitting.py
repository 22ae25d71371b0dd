"""Fitting one output's values, effects and noise together, by reweighted Gauss–Newton steps.

An effect that is too small to be told from chance can still move the values. So it stays in the
fit, with a prior no wider than what is left unexplained, and counts in the error bars.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from phaseless.recovery.core import Readings, as_parts, energy_of, thresholds, within_noise
from phaseless.recovery.effects import (
    BACKGROUND,
    EFFECTS,
    FLICKER,
    READING_EFFECTS,
    STROKE,
    Parameters,
    likeliest_part,
    strongest_mode,
)
from phaseless.recovery.model._light import Light
from phaseless.recovery.model._noise import Noise, Residuals, Scatter, judged, learnt, noise_errors
from phaseless.recovery.model._output import (
    DIFFUSE,
    NUISANCE,
    SECOND,
    VALUES,
    Output,
    Prediction,
    stroke_in,
)
from phaseless.recovery.model._selection import Comparison, Linearised, inverse_of

# The most steps for one choice of effects, the most choices, and the most halvings of a step.
_STEPS, _CHOICES, _HALVINGS = 25, 4, 6
# The steps end with one that gains less χ² than this, and changes the variances by this share.
_CONVERGED, _STEADY = 0.3, 0.1
# With more readings than this, no effect is fitted.
_MOST_ROWS = 2**18
# An effect at the width of its prior changes the readings by about this share of their spread.
_AT_FULL_WIDTH = 0.3
# One that is not named has at most this share of that width.
_UNNAMED = 0.6
# A second part needs so many readings for each real unknown of the first.
_ROWS_FOR_TWO = 2.5
# The prior of its values, over that of the first.
_WEAKER = 0.4
# A background may cancel most of a reference, and so be this many times as large as usual.
_BESIDE_A_REFERENCE = 10.0
# A reading is no outlier if the others predict it with this share of the readings' variation.
_UNPREDICTED = 0.25


class _Point(NamedTuple):
    """The model at its present parameters."""

    at: Prediction
    slopes: np.ndarray
    gain: np.ndarray
    scatter: Scatter
    gaps: np.ndarray
    weights: np.ndarray
    prior: np.ndarray
    """The inverse covariance of the parameters before any reading."""
    covariance: np.ndarray
    residuals: Residuals


class Model:
    """`named` are the effects that were told from chance. `fixed` ones are not fitted."""

    point: _Point

    def __init__(
        self,
        readings: Readings,
        light: Light,
        known: Parameters,
        named: frozenset[str],
        fixed: frozenset[str] = frozenset(),
    ) -> None:
        self.output, self.named, self.fixed = Output(readings, light), named, fixed
        self.possible = _possible_effects(readings, light)
        self.parameters = self.output.start(known, self.possible)
        self.noise = self._first_noise()
        self._inliers = np.ones(len(readings.y))

    @property
    def free(self) -> list[str]:
        """In the order in which they act."""
        own = (each for each in (VALUES, SECOND, NUISANCE, DIFFUSE) if each in self.parameters)
        return [*own, *(each for each in self.possible if each not in self.fixed)]

    def fitted(self) -> "Model":
        """With the effects that it needs; and with a second part, if that predicts better."""
        self._fit()
        return self._from_all_effects()._with_a_second_part()

    def _from_all_effects(self) -> "Model":
        """Effects are chosen one by one, so a strong one may be taken for others that look like it.
        If a misfit is left, they are therefore all fitted together and chosen again."""
        if not (self.named - self.fixed and self.left):
            return self
        other = copy.copy(self)
        other.named = self.named | frozenset(self.possible) - self.fixed
        other._fit()
        return other if other._is_better_than(self) else self

    def _with_a_second_part(self) -> "Model":
        light, count = self.output.light, len(self.parameters[VALUES])
        has_room = len(light.values) > 1 and self.counts.sum() > _ROWS_FOR_TWO * count
        has_room &= light.unknowns.allows_two_parts
        is_wanted = BACKGROUND.name in self.named or not self.reaches_the_noise
        if not (light.is_exact and has_room and is_wanted and SECOND not in self.parameters):
            return self
        point, other = self.point, copy.copy(self)
        second = likeliest_part(point.at.columns, point.weights * point.gaps, point.weights)
        second = second if np.iscomplexobj(light.values) else np.abs(second) * np.sign(second.real)
        other.parameters = self.parameters | {SECOND: as_parts(second)}
        other._fit()
        return other if other._is_better_than(self) and other.shows_two_parts else self

    def _is_better_than(self, other: "Model") -> bool:
        """Held-out errors are not independent: they count only as the readings that are spare."""
        spare = 1 - max(self.unknowns_fitted, other.unknowns_fitted) / self.counts.sum()
        gain = self.merit + self._cost - other.merit - other._cost
        return spare * gain > self._cost - other._cost

    @property
    def _cost(self) -> float:
        """A second part can pass for a background, and so must clearly beat that too."""
        return thresholds.LOG_ODDS * (len(self.named - self.fixed) + 2 * self.has_two_parts)

    @property
    def counts(self) -> np.ndarray:
        return self.output.readings.exact

    @property
    def merit(self) -> float:
        """The held-out log-likelihood over that of no signal, less the cost of each effect."""
        gain = self.point.residuals.gains.sum()
        if (saturated := self.output.readings.saturated).any():
            # A lower bound is predicted if the reading is expected to pass it.
            short = self.point.gaps[saturated] / np.sqrt(self.point.residuals.variance[saturated])
            passes = np.where(short > 0, ndtr(-short), 1.0) / saturated.mean()
            gain += np.log((1 - self.noise.outliers) * passes + self.noise.outliers).sum()
        return float(gain) - self._cost

    @property
    def has_two_parts(self) -> bool:
        return SECOND in self.parameters or self.output.light.fit.second is not None

    @property
    def parts(self) -> Sequence[np.ndarray]:
        """The values of each coherent mode, the strongest first."""
        fit, output = self.output.light.fit, self.output
        first, second = fit.values, fit.second
        if output.light.is_exact:
            first = output.values(self.parameters)
            second = output.values(self.parameters, SECOND) if SECOND in self.parameters else None
        return [first] if second is None else strongest_mode(first, second)

    @property
    def incoherent_share(self) -> tuple[float, float]:
        """Of the light, in the weaker mode; and its error, which is that of the mean residual."""
        held, residuals = self.output.light.fit.held_out, self.point.residuals
        lights = np.array([*map(energy_of, self.parts)]) if held is None else held.lights
        stderr = np.sum(residuals.inliers / residuals.variance) ** -0.5 / self.output.frame.mean
        return float(lights.min() / (lights.sum() + 1e-300)), float(stderr)

    @property
    def shows_two_parts(self) -> bool:
        share, stderr = self.incoherent_share
        return self.has_two_parts and share > thresholds.SIGMAS * stderr

    @property
    def reaches_the_noise(self) -> bool:
        """Whether the inliers scatter no more than the stated noise makes them."""
        point, inliers = self.point, self.point.residuals.inliers
        squares = point.residuals.errors**2 / point.residuals.variance
        excess = point.scatter.variance(self.noise) / (point.scatter.stated + point.scatter.held)
        return within_noise(float(inliers @ (squares * excess)), float(inliers.sum()))

    @property
    def unexplained(self) -> float:
        """The inliers' squared residuals, as a share of the readings' variation."""
        inliers = self._inliers * self.counts
        return float(inliers @ self.point.gaps**2 / (inliers.sum() + 1e-300)) / self.variation

    @property
    def variation(self) -> float:
        return float(self.output.frame.levels.var()) + 1e-300

    @property
    def uncertainty(self) -> float:
        """The variance of a held-out prediction, as a share of the readings' variation."""
        excess = self.point.residuals.variance - self.point.scatter.variance(self.noise)
        return float(excess[self.counts].mean()) / self.variation

    @property
    def own_variance(self) -> np.ndarray:
        """Each reading's, apart from the uncertainty of its prediction."""
        return self.point.scatter.variance(self.noise) - self.point.scatter.held

    @property
    def outliers(self) -> np.ndarray:
        """Light in a row that no entry reaches may be a tail, and is none."""
        is_reached = self.point.at.columns.any(axis=1)
        return self.counts & (self.point.residuals.inliers < 0.5) & is_reached

    @property
    def in_outliers(self) -> float:
        """The share of the readings' variation that they hold."""
        return min(float(np.mean(self.point.gaps**2 * self.outliers)) / self.variation, 1.0)

    @property
    def noise_errors(self) -> np.ndarray:
        return noise_errors(self.point.scatter, self.noise, self.point.residuals)

    @property
    def noise_shares(self) -> np.ndarray:
        """Of the readings' variation, for each source in `Noise` that is told from chance."""
        sizes = np.array(self.noise[:3])
        if self.reaches_the_noise:
            return np.zeros(3)
        is_shown = sizes > thresholds.SIGMAS * self.noise_errors
        shares = sizes * self.point.scatter.terms[:, self.counts].mean(axis=1) / self.variation
        # Sources that cannot be told apart count as the largest of them.
        return shares * is_shown if is_shown.any() else shares.sum() * (shares == shares.max())

    @property
    def misfit(self) -> float:
        """The share of the variation that is neither an effect, nor stated noise, nor a tail."""
        shares = self.noise_shares
        return float(shares.sum() - shares[1] * self.output.light.unknowns.has_tail)

    @property
    def left(self) -> float:
        """The same with the outliers, and with a tail unless more entries than k speak for one."""
        light, shares = self.output.light, self.noise_shares
        is_tail = len(light.fit.indices) > light.unknowns.shown.operator.k
        return float(shares.sum() - shares[1] * is_tail + self.outliers.mean())

    @property
    def noise_is_stated(self) -> bool:
        """Whether the stated noise is most of it, so that more light would help."""
        return bool(np.median(self.point.scatter.stated / self.own_variance) > 0.5)

    @property
    def unknowns_fitted(self) -> float:
        return len(self.point.prior) - float(np.sum(self.point.prior * self.point.covariance))

    @property
    def reduced_chi2(self) -> float:
        """Against the stated noise, if there is one."""
        errors, variance, inliers, _ = self.point.residuals
        stated = (
            self.point.scatter.stated if self.output.readings.noise_known else self.own_variance
        )
        return float(
            np.average(errors**2 / variance * self.own_variance / stated, weights=inliers + 1e-300)
        )

    def share_of(self, name: str, parameters: np.ndarray) -> float:
        """The share of the readings' variation that an effect makes, at any scale."""
        with_it, without = (
            self.output.predicted(self.parameters | {name: each}, self.noise).mean
            for each in (parameters, 0 * parameters)
        )
        change = with_it - without * (with_it @ without) / (without @ without + 1e-300)
        return min(float(np.mean(change**2)) / self.variation, 1.0)

    def share(self, parameters: Parameters) -> float:
        """Take these for the fixed effects, and fit the rest again. Returns how far that moved the
        prediction, in variances."""
        before, output = self.point, self.output
        zeros = {each: 0 * self.parameters[each] for each in self.fixed & {*self.parameters}}
        self.parameters = self.parameters | zeros | parameters
        self.named = self.named - self.fixed | {*parameters}
        if output.light.has_stroke and np.any(stroke_in(parameters) != output.light.stroke):
            self.output = Output(output.readings, output.light.at_stroke(stroke_in(parameters)))
        self._fit()
        return float(
            np.mean((self.point.at.mean - before.at.mean) ** 2 / before.residuals.variance)
        )

    def covariance_of(self, name: str) -> np.ndarray:
        at = self._places(self.free, {name})
        return self.point.covariance[np.ix_(at, at)]

    def linearised(self, names: list[str]) -> Linearised:
        """For comparing these effects, with all the other free parameters fitted."""
        point, parameters, order = self.point, self.parameters, self.free
        slopes, every = point.slopes, order
        if not set(names) <= set(order):
            every = [*order[: len(set(order) - set(EFFECTS))], *self.possible]
            slopes = self.output.slopes(parameters, point.at, every, self.named)[0]
        scales, others = np.sqrt(point.weights), set(order) - set(names)
        own, tried = (slopes[self._places(every, each)] * scales for each in (others, set(names)))
        at = self._places(order, others)
        prior = point.prior[np.ix_(at, at)]
        solved = inverse_of(own @ own.T + prior) @ own
        absorbed = tried @ solved.T
        patterns = tried - absorbed @ own
        information = patterns @ patterns.T + absorbed @ prior @ absorbed.T
        present = np.hstack([np.zeros(0), *(parameters[each] for each in names)])
        # A reading that the others cannot predict would only judge the prior of the values.
        is_predicted = ~self._is_open(point.residuals.variance - point.scatter.variance(self.noise))
        residuals = point.gaps * scales
        return Linearised(
            patterns,
            information,
            tried @ residuals + information @ present,
            residuals + present @ patterns,
            np.sum(own * solved, axis=0),
            self._inliers * self.counts * is_predicted,
        )

    def _fit(self) -> None:
        names = [each for each in self.free if each in EFFECTS]
        widths = {each: EFFECTS[each].widths(self.output.frame) for each in names}
        for _ in range(_CHOICES):
            self.descend()
            chosen = Comparison([self.linearised(names)], widths).chosen(self.named)
            # Noise in the field has a mean, which an unknown noise of the detector lacks.
            if abs(self.parameters.get(BACKGROUND.name, [0.0])[0]) <= self.noise.field:
                chosen -= {BACKGROUND.name}
            if (named := chosen | (self.named & self.fixed)) == self.named:
                return
            self.named = named
        self.descend()

    def descend(self) -> None:
        """Fit the free parameters and the noise, for the present choice of effects."""
        self.point = self._evaluated(self.output.predicted(self.parameters, self.noise))
        for _ in range(_STEPS):
            before, gain = self.point.scatter.variance(self.noise), self._step()
            self._follow_the_stroke()
            at = self.output.predicted(self.parameters, self.noise)
            self._learn(at)
            self.point = self._evaluated(self.output.predicted(self.parameters, self.noise))
            change = np.abs(np.log(self.point.scatter.variance(self.noise) / before)).mean()
            if gain < _CONVERGED and change < _STEADY:
                return

    def _step(self) -> float:
        """Returns the χ² that it gained."""
        point, names = self.point, self.free
        here = np.hstack([self.parameters[each] for each in names])
        step = point.covariance @ (point.slopes @ (point.weights * point.gaps) - point.prior @ here)
        edges = np.cumsum([len(self.parameters[each]) for each in names])[:-1]
        before = point.weights @ point.gaps**2 + here @ point.prior @ here
        for halving in range(_HALVINGS):
            there = here + step / 2**halving
            trial = self.parameters | dict(zip(names, np.split(there, edges), strict=True))
            for effect in (each for each in READING_EFFECTS if each.name in names):
                trial[effect.name] = trial[effect.name].clip(*effect.bounds)
            gaps = self._gaps(self.output.predicted(trial, self.noise))
            if (after := point.weights @ gaps**2 + there @ point.prior @ there) < before:
                self.parameters = trial
                return float(before - after)
        return 0.0

    def _learn(self, at: Prediction) -> None:
        """The noise, from the residuals after a step and the leverages before it."""
        point = self.point
        scatter = self.output.scatter(at, point.gain, self.noise)
        widening = point.residuals.variance / point.scatter.variance(self.noise)
        gaps = self._gaps(at)
        errors = gaps * (1 + self._inliers * (widening - 1))
        residuals = self._judged(errors, scatter.variance(self.noise), widening, scatter)
        most = Noise(self.variation, self.output.frame.mean, 1.0)
        self.noise = learnt(scatter, self.noise, residuals, self.counts, most)
        self._inliers = np.where(self.counts, residuals.inliers, 1.0)

    def _evaluated(self, at: Prediction) -> _Point:
        slopes, gain = self.output.slopes(self.parameters, at, self.free, self.named)
        scatter, gaps = self.output.scatter(at, gain, self.noise), self._gaps(at)
        variance = scatter.variance(self.noise)
        weights = self._inliers * (self.counts | (gaps > 0)) / variance
        information = (slopes * weights) @ slopes.T
        prior = self._prior(gaps, information)
        covariance = inverse_of(information + prior)
        uncertainty = np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0)
        left = np.maximum(1 - weights * uncertainty, 1e-6)
        residuals = self._judged(gaps / left, variance, 1 + uncertainty / left / variance, scatter)
        return _Point(at, slopes, gain, scatter, gaps, weights, prior, covariance, residuals)

    def _judged(
        self, errors: np.ndarray, variance: np.ndarray, widening: np.ndarray, scatter: Scatter
    ) -> Residuals:
        """`widening` is what leaving a reading out does to the variance of its residual."""
        y = np.where(self.counts, self.output.readings.y, np.nan)
        found = judged(y, errors, variance * widening, scatter.rise, self.noise.outliers)
        is_open = self._is_open(variance * (widening - 1))
        return found._replace(inliers=np.where(is_open, 1.0, found.inliers))

    def _is_open(self, uncertainty: np.ndarray) -> np.ndarray:
        return self.counts & (uncertainty > _UNPREDICTED * self.variation)

    def _gaps(self, at: Prediction) -> np.ndarray:
        """Zero where a reading is missing, or is a lower bound that the prediction meets."""
        readings = self.output.readings
        gaps = readings.y - at.mean
        return np.where(np.isnan(gaps) | (readings.saturated & (gaps < 0)), 0.0, gaps)

    def _prior(self, gaps: np.ndarray, information: np.ndarray) -> np.ndarray:
        output, light, values = self.output, self.output.light, self.output.values(self.parameters)
        squares = self._inliers @ gaps**2 / max(self.counts.sum() - len(information) / 2, 1)
        narrowing = min(math.sqrt(squares / self.variation) / _AT_FULL_WIDTH, _UNNAMED) + 1e-14
        own = np.tile(light.widths(values), 1 + np.iscomplexobj(values))
        tail = self.noise.field + 1e-30
        nuisance = np.full(len(light.nuisance), math.sqrt(tail / light.unknowns.row_powers.mean()))
        nuisance[: light.places] = 1.0
        widths = {VALUES: own, SECOND: _WEAKER * own, NUISANCE: nuisance, DIFFUSE: np.array([tail])}
        for name in set(self.free) & set(EFFECTS):
            widths[name] = EFFECTS[name].widths(output.frame) * (
                1 if name in self.named else narrowing
            )
        if light.unknowns.has_reference and BACKGROUND.name in widths:
            widths[BACKGROUND.name] = _BESIDE_A_REFERENCE * EFFECTS[BACKGROUND.name].widths(output.frame)
        prior = np.diag(np.hstack([widths[each] for each in self.free]) ** -2.0)
        for turn in _unseen_turns(values, output.values(self.parameters, SECOND)):
            at, unit = slice(len(turn)), turn / (np.linalg.norm(turn) or 1)
            prior[at, at] += information.diagonal()[at].mean() * np.outer(unit, unit)
        return prior

    def _follow_the_stroke(self) -> None:
        """The columns are linear in the stroke, about the value at which they were worked out."""
        light, stroke = self.output.light, stroke_in(self.parameters)
        is_far = energy_of(stroke - light.stroke) > 0.01 * math.sqrt(self.unexplained)
        if STROKE.name in self.named and light.has_stroke and is_far:
            self.output = Output(self.output.readings, light.at_stroke(stroke))

    def _first_noise(self) -> Noise:
        at = self.output.predicted(self.parameters, Noise())
        scatter = self.output.scatter(at, np.ones(len(at.mean)), Noise())
        squares = np.sort(self._gaps(at)[self.counts] ** 2)
        excess = np.minimum(squares, squares[int(0.95 * len(squares))]).mean() - np.mean(
            scatter.held
        )
        excess = max(excess, 0.0) / 3 + 1e-300
        return Noise(excess / 3, *(excess / (scatter.terms[1:].mean(axis=1) + 1e-300)).tolist())

    def _places(self, order: list[str], names: set[str]) -> np.ndarray:
        sizes = [len(self.parameters[each]) for each in order]
        return np.flatnonzero(np.repeat([each in names for each in order], sizes))


def _unseen_turns(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Changes that no reading shows, and so are held: the parts' phases, and their mixing."""
    turns = [(second, -first)] * bool(len(second))
    if np.iscomplexobj(first):
        turns += [(1j * first, 0 * second)]
        turns += [(0 * first, 1j * second), (1j * second, 1j * first)] * bool(len(second))
    return [np.r_[as_parts(one), as_parts(other)] for one, other in turns]


def _possible_effects(readings: Readings, light: Light) -> list[str]:
    allowed = (each for each in EFFECTS.values() if light.unknowns.allows(each))
    names = [
        each.name
        for each in allowed
        if each is not FLICKER and (each is not STROKE or light.has_stroke)
    ]
    return names if len(readings.y) <= _MOST_ROWS else []
