"""Decoding a frame that may not fit the model: measure the misfit, seek its cause, allow for it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Operator, ShownMasks
from phaseless.recovery.core import Fit, Readings, is_exact, noise_share, objection_to
from phaseless.recovery.misfit._causes import (
    RESPONSES,
    Chain,
    corrected,
    is_a_square_root,
    magnitudes,
)
from phaseless.recovery.misfit._diagnosis import Diagnosis
from phaseless.recovery.misfit._fitting import Model
from phaseless.recovery.misfit._guesses import Budget, blind_guesses, find_ceiling
from phaseless.recovery.misfit._split import Split, rough_split, split_residual

# A fit within the noise is still examined if its χ² is this many standard deviations high.
_SUSPICIOUS = 3.0
# A reduced χ² below this is rounding error, which has patterns of its own.
_MERE_ROUNDING = 0.1
# With more readings than this, a decoder's own measure of a misfit must do, and no cause is sought.
_MOST_ROWS = 2**18
# Decodings that refine one guess, and the most causes that are fitted together.
_ROUNDS, _MOST_CAUSES = 4, 2
# A cause is worth a new decoding if it leaves less than this share of the squared deviations.
_PROMISING = 0.65
# Causes are undone only if they leave less than this share of the misfit. A cause that takes less
# is probably the wrong one, and would hide the misfit without removing its bias.
_CONVINCING = 0.1
# The same for the whole residual, if the noise is not calibrated.
_CONVINCING_IN_NOISE = 0.4
# With less misfit than this, the entries are a better start than any blind guess. A guess must
# get below it.
_SLIGHT = 0.01
# With more noise than this share of their variation, the readings cannot show a cause.
_TOO_NOISY = 0.2
# Magnitudes leave more than this share of the variation unexplained, if they pass for intensities.
# Their squares must leave less than the second share of that.
_LIKE_MAGNITUDES, _BETTER_SQUARED = 1e-3, 0.3
# Fitted causes share some of the signal's patterns, which widens the errors by about this factor.
_FITTED_MARGIN = 1.3
# A fitted law is only near the true one. The signal's relative variance grows by this share of the
# misfit if the law leaves some of it, or leaves the scale open.
_FITTED_DOUBT = 0.02
# Otherwise the law is as good as the noise can show, and it grows by this share of the noise.
_DOUBT_IN_NOISE = 0.1
# Under a misfit, an entry must stand this many widened errors above zero.
_VOUCHED = 3.0
# With a larger relative error from the misfit alone, nothing is vouched for.
_LARGEST_BIAS = 0.13
# Nor with more misfit than this in more than a few readings. Under real masks, less turns signs.
_SWAMPING, _SWAMPING_SIGNS = 0.3, 0.11
_INCOHERENCE = (
    "light that does not interfere, from several sources, wavelengths or polarisations",
    "use one coherent source, a polariser and a smaller pinhole",
)


class Attempt(NamedTuple):
    chain: Chain
    readings: Readings
    fit: Fit
    split: Split | None
    """None if there was nothing to examine."""

    @property
    def unexplained(self) -> float:
        return math.inf if objection_to(self.fit) else self.split.unexplained if self.split else 0.0

    @property
    def misfit(self) -> float:
        """Infinite if the entries are not to be trusted."""
        return math.inf if objection_to(self.fit) else self.split.misfit if self.split else 0.0


def diagnose(
    shown: ShownMasks,
    readings: Readings,
    fit: Fit,
    decode: Callable[[Readings], Fit],
    budget: Budget,
) -> tuple[Readings, Fit, Diagnosis]:
    """The corrected readings, their fit with honest errors, and what was concluded.

    `fit` is what `decode` made of the readings, in the scene.
    """
    if not _needs_examining(readings, fit):
        return readings, fit, Diagnosis()
    if fit.misfit is not None and len(readings.y) > _MOST_ROWS:
        return measure_misfit(shown, readings, fit, None)
    inquiry = _Inquiry(shown, readings, decode, fit, budget)
    best = inquiry.best_attempt()
    diagnosis = inquiry.diagnosis(best)
    return best.readings, _allowing_for(best, diagnosis, shown.operator), diagnosis


def measure_misfit(
    shown: ShownMasks, readings: Readings, fit: Fit, suspected: tuple[str, str] | None
) -> tuple[Readings, Fit, Diagnosis]:
    """`diagnose` without the search for a cause, for one of a camera's many outputs."""
    if objection_to(fit):
        return readings, fit, Diagnosis(suspected=suspected)
    if not _needs_examining(readings, fit):
        return readings, fit, Diagnosis()
    split = (
        split_residual(shown, readings, fit)
        if fit.misfit is None
        else rough_split(shown.operator, fit)
    )
    diagnosis = Diagnosis(split.misfit, split.misfit, (), suspected if split.misfit else None)
    return (
        readings,
        _allowing_for(Attempt((), readings, fit, split), diagnosis, shown.operator),
        diagnosis,
    )


def _needs_examining(readings: Readings, fit: Fit) -> bool:
    if fit.consistent:
        return False
    if not fit.explained:
        return noise_share(readings) < _TOO_NOISY
    if not readings.noise_known:
        return fit.reduced_chi2 > _MERE_ROUNDING and not is_exact(readings, fit)
    return fit.reduced_chi2 > 1 + _SUSPICIOUS * math.sqrt(2 / len(readings.y))


class _Inquiry:
    def __init__(
        self,
        shown: ShownMasks,
        readings: Readings,
        decode: Callable[[Readings], Fit],
        fit: Fit,
        budget: Budget,
    ) -> None:
        self._budget = budget
        self._shown, self._readings, self._decode = shown, readings, decode
        self._models: list[tuple[Attempt, Model]] = []
        self.first = self._examined((), readings, fit)

    def best_attempt(self) -> Attempt:
        """The first attempt, unless some corrections are clearly better."""
        readings, best = self._readings, self.first
        if readings.exact.sum() < 3 or not readings.y[readings.exact].var():
            return best
        if squared := self._as_magnitudes():
            return squared
        if best.misfit and (ceiling := find_ceiling(readings)):
            best = self._better(best, self._attempt((ceiling,)))
        if best.misfit and not best.chain:
            best = self._better(best, self._refined(self.first))
        for guess in blind_guesses(readings, self._budget) if best.misfit >= _SLIGHT else ():
            attempt = self._attempt((guess,))
            if attempt.misfit < best.misfit:
                best = self._better(best, self._refined(attempt))
            if best.misfit < _SLIGHT:
                break
        if len(best.chain) == 1 and is_a_square_root(best.chain[0]):
            return self._attempt((magnitudes(readings.unit),))
        return best

    def _as_magnitudes(self) -> Attempt | None:
        """This comes first and stands alone, since a wrong choice here changes the scale."""
        first, guess = self.first, magnitudes(self._readings.unit)
        is_sound = self._readings.noise_known and not first.misfit
        if (
            is_sound
            or first.unexplained < _LIKE_MAGNITUDES
            or not self._budget.allows_squaring(guess, self._readings)
        ):
            return None
        squared = self._attempt((guess,))
        # Open signs leave the fit as good as it is, and are no reason to square the readings.
        is_only_open = first.fit.rival and not first.fit.obstacle
        before = first.split.unexplained if first.split and is_only_open else first.unexplained
        is_better = squared.unexplained < _BETTER_SQUARED * before
        return squared if is_better and squared.misfit < _SLIGHT / 3 else None

    def diagnosis(self, best: Attempt) -> Diagnosis:
        left = best.split.misfit if best.split else 0.0
        y = self._readings.y
        fitted = tuple((each.describe(y), each.cause.remedy) for each in best.chain)
        suspected = self._suspect(best) if best.misfit else None
        return Diagnosis(max(self._fitted_share(best), left), left, fitted, suspected)

    def _attempt(self, chain: Chain) -> Attempt:
        readings = corrected(chain, self._readings)
        return self._examined(chain, readings, self._decode(readings))

    def _examined(self, chain: Chain, readings: Readings, fit: Fit) -> Attempt:
        if not len(fit.indices) or not _needs_examining(readings, fit):
            return Attempt(chain, readings, fit, None)
        return Attempt(chain, readings, fit, split_residual(self._shown, readings, fit))

    def _refined(self, attempt: Attempt) -> Attempt:
        """Fit the likeliest cause, decode without it, and go on while that helps."""
        for _ in range(_ROUNDS):
            if attempt.split is None or not attempt.misfit:
                break
            trials = (
                each for each in self._model(attempt).trials if self._budget.may_undo(each.chain)
            )
            trial = next((each for each in trials if len(each.chain) <= _MOST_CAUSES), None)
            if trial is None or not trial.cost < _PROMISING:
                break
            following = self._attempt(trial.chain)
            if following.misfit > attempt.misfit or (following.misfit and not following.split):
                break
            attempt = following
        return attempt

    def _better(self, best: Attempt, other: Attempt) -> Attempt:
        is_convincing = other.misfit < min(_CONVINCING * self.first.misfit, _SLIGHT, best.misfit)
        if not self._readings.noise_known:
            # Whatever a correction leaves without a pattern would pass for noise.
            is_convincing &= other.unexplained < _CONVINCING_IN_NOISE * self.first.unexplained
        return other if is_convincing else best

    def _model(self, attempt: Attempt) -> Model:
        assert attempt.split is not None
        for known, model in self._models:
            if known is attempt:
                return model
        scale = attempt.readings.unit / self._readings.unit
        scene = attempt.fit._replace(values=attempt.fit.values * scale).scene(
            self._shown.operator.n
        )
        variance = attempt.split.variance * scale**4
        model = Model(self._shown, self._readings, attempt.chain, scene, variance)
        self._models.append((attempt, model))
        return model

    def _suspect(self, attempt: Attempt) -> tuple[str, str] | None:
        if not attempt.chain and (ceiling := find_ceiling(self._readings)):
            return ceiling.describe(self._readings.y), ceiling.cause.remedy
        if attempt.split is None or not attempt.split.misfit:
            return None
        model = self._model(attempt)
        known = {each.cause.name for each in attempt.chain}
        suspects = [(model.incoherent_cost(), _INCOHERENCE)] + [
            (trial.cost, (each.cause.name, each.cause.remedy))
            for trial in model.trials
            for each in trial.chain
            if each.cause.name not in known
        ]
        cost, suspect = min(suspects)
        return suspect if cost < _PROMISING else None

    def _fitted_share(self, attempt: Attempt) -> float:
        """The share of the readings' variation that the corrections took out, at any scale."""
        if not attempt.chain:
            return 0.0
        y, field = self._readings.y, self._shown.field(attempt.fit.scene(self._shown.operator.n))
        rows = self._readings.exact & np.isfinite(attempt.readings.y)
        ideal = np.where(attempt.readings.saturated, np.abs(field) ** 2, attempt.readings.y)[rows]
        change = y[rows] - ideal * (y[rows] @ ideal / (ideal @ ideal))
        return float(np.clip(np.mean(change**2) / y[rows].var(), 1e-12, 1))


def _allowing_for(attempt: Attempt, diagnosis: Diagnosis, operator: Operator) -> Fit:
    """Widen the errors by the bias that the misfit may cause, and give up what they then cover."""
    fit, split = attempt.fit, attempt.split
    if not len(fit.indices) or not (split or attempt.chain):
        return fit
    variance, bias = fit.stderr**2, 0.0
    if attempt.chain:
        variance, bias = variance * _FITTED_MARGIN**2, _FITTED_DOUBT * diagnosis.misfit
        if not (diagnosis.left or any(each.cause in RESPONSES for each in attempt.chain)):
            noise = max(noise_share(attempt.readings), attempt.unexplained)
            bias = min(bias, _DOUBT_IN_NOISE * noise)
    if split:
        variance, bias = variance * split.inflation, bias + split.bias_variance
    if split and split.misfit:
        fit = fit._replace(tail_energy=split.tail_energy, explained=False)
    stderr = np.sqrt(np.maximum(variance, fit.stderr**2 + bias * fit.energy / len(variance)))
    if not diagnosis.misfit:
        return fit._replace(stderr=stderr)
    limit = max(fit.detection_limit, _VOUCHED * float(stderr.max()))
    fit = fit._replace(stderr=stderr, detection_limit=limit)
    kept = np.abs(fit.values) > _VOUCHED * stderr
    most = _SWAMPING_SIGNS if operator.is_real else _SWAMPING
    is_swamped = split is not None and min(split.misfit, split.unexplained) > most
    if bias > _LARGEST_BIAS**2 or is_swamped or not kept.any():
        return fit._replace(obstacle=fit.obstacle or "The entries cannot be vouched for")
    # Where every pixel is an unknown, a small value is no claim that the pixel is lit.
    return fit.only(kept) if operator.k < operator.n else fit
