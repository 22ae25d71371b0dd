"""Fitting the causes of a misfit, while the values of the entries that were found may move."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse
from phaseless.recovery.core import CONFIRMED, Readings
from phaseless.recovery.misfit._causes import (
    FITTED_CAUSES,
    RESPONSES,
    SHIFT,
    Chain,
    Correction,
    is_clipped,
    shift,
    slopes,
    undone,
)
from phaseless.recovery.misfit._guesses import SHIFTS_TRIED
from phaseless.recovery.misfit._regression import inverse_of, robust_weights

# Every cause gets a few steps, and the most promising ones get more.
_FIRST_STEPS, _STEPS, _FINALISTS = 3, 10, 2
# The steps end with one that gains less χ² than this.
_CONVERGED = 0.1
# A parameter is fitted only for every so many readings. More would follow a wrong signal.
_ROWS_A_PARAMETER = 25
# Terms are fitted only while rows × terms² stays below this. Past it, the entries move as one.
_AFFORDABLE = 5e8
# The χ² that each parameter of a cause must gain.
_PARAMETER_COST = 12.0
# Squared deviations count up to this much in placing a shift.
_DEVIATION_CAP = 16.0
# Corrected readings may fall below zero by this share of the mean, but for half this share of them.
_BELOW_ZERO = 0.1


class Trial(NamedTuple):
    chain: Chain
    cost: float
    """The squared deviations that are left, over those before, with a charge for parameters."""


class Model:
    """The readings as they were given, against a scene that was decoded after `chain`.

    It is linear in the scene's values, and the next decoding makes up for that.
    """

    def __init__(
        self,
        shown: ShownMasks,
        readings: Readings,
        chain: Chain,
        scene: Sparse,
        variance: np.ndarray,
    ) -> None:
        self._readings, self._chain, self._variance = readings, chain, variance
        self._given = np.where(readings.exact & ~is_clipped(chain, readings.y), readings.y, np.nan)
        field, values = shown.field(scene), scene.values
        self._intensity, self._parts = field.real**2 + field.imag**2, field[:, None]
        # Random masks leave this share of a pattern, if the values do not move here but have there.
        self._kept = max(1 - len(values) * (1 + np.iscomplexobj(values)) / len(field), 0.1)
        if len(field) * len(values) ** 2 <= _AFFORDABLE / 4:
            self._parts, self._kept = shown.columns(scene.indices) * values, 1.0
        errors = undone(chain, self._given) - self._intensity
        usable = np.isfinite(errors)
        self._scales = np.zeros(len(field))
        self._scales[usable] = np.sqrt(robust_weights(errors[usable], variance[usable]))
        moves = field.conj()[:, None] * np.hstack([self._parts, shown.operator.shared_fields()])
        self._tangent = self._basis(
            np.hstack([moves.real, moves.imag][: 1 + np.iscomplexobj(values)])
        )
        self._errors = self._deviations(errors)
        self._before = max(float(self._errors @ self._errors), 1e-300)

    @cached_property
    def trials(self) -> list[Trial]:
        """The chain refitted, and with each further cause; the best first."""
        most = max(len(self._given) // _ROWS_A_PARAMETER, 1)
        with np.errstate(all="ignore"):
            chains = (each for each in self._candidates() if _parameters(each) <= most)
            trials = sorted((self._fitted(each, _FIRST_STEPS) for each in chains), key=_cost)
            trials[:_FINALISTS] = [self._fitted(each.chain, _STEPS) for each in trials[:_FINALISTS]]
            return sorted((each for each in trials if self._is_possible(each.chain)), key=_cost)

    def incoherent_cost(self) -> float:
        """`Trial.cost` if the strongest entries may interfere in any way, or not at all."""
        rows = len(self._parts)
        count = min(
            self._parts.shape[1], math.isqrt(min(rows // 3, int((_AFFORDABLE / rows) ** 0.5)))
        )
        if count < 2:
            return math.inf
        parts = self._parts[:, np.argsort(-np.linalg.norm(self._parts, axis=0))]
        first, second = np.triu_indices(count)
        pairs = parts[:, first] * parts[:, second].conj()
        basis = self._basis(np.hstack([pairs.real, pairs.imag[:, first != second]]))
        left = self._errors - basis @ (self._errors @ basis)
        return float(left @ left) / self._before / (1 - basis.shape[1] / rows) ** 1.5

    def _basis(self, terms: np.ndarray) -> np.ndarray:
        """An orthonormal basis of some patterns, in standard deviations."""
        terms = terms * self._scales[:, None]
        terms /= np.linalg.norm(terms, axis=0) + 1e-300
        strengths, directions = np.linalg.eigh(terms.T @ terms)
        kept = strengths > 1e-10
        return terms @ (directions[:, kept] / np.sqrt(strengths[kept]))

    def _deviations(self, patterns: np.ndarray) -> np.ndarray:
        """In standard deviations, and less what a change of the values can account for."""
        scaled = (np.nan_to_num(patterns, posinf=0, neginf=0).T * self._scales).T
        return scaled - self._tangent @ (self._tangent.T @ scaled)

    def _candidates(self) -> Iterator[Chain]:
        chain, names = self._chain, {each.cause.name for each in self._chain}
        if any(each.cause in RESPONSES for each in chain):
            names |= {each.name for each in RESPONSES}
        if any(each.cause.size for each in chain):
            yield chain
        if SHIFT not in names:
            yield (self._likeliest_shift(), *chain)
        for cause in (each for each in FITTED_CAUSES if each.name not in names):
            yield tuple(sorted((*chain, Correction(cause, np.zeros(cause.size))), key=_place))

    def _fitted(self, chain: Chain, steps: int) -> Trial:
        """Gauss–Newton, with each cause's pattern in the prediction as the instrument for it.

        The pattern in the readings themselves holds their noise, and would bias the parameters.
        """
        neutral = [
            Correction(each.cause, np.zeros(each.cause.size)) for each in chain if each.cause.size
        ]
        patterns = [slopes((each,), self._intensity) for each in neutral]
        instruments = self._deviations(np.hstack(patterns)) if patterns else None
        best, least = chain, math.inf
        for left in reversed(range(steps)):
            errors = undone(chain, self._given) - self._intensity
            share = np.sum(np.isfinite(errors) & (self._scales > 0)) / np.count_nonzero(
                self._scales
            )
            change = self._deviations(errors) - self._errors
            deviations = self._errors + self._kept * change
            chi2 = abs(self._before + float(change @ (deviations + self._errors)))
            chi2 = chi2 / share if share > 0.5 else math.inf
            if not chi2 < least:
                break
            best, least, gain = chain, chi2, least - chi2
            if instruments is None or not left or gain < min(_CONVERGED, chi2 / 10):
                break
            normal = self._kept * instruments.T @ self._deviations(slopes(chain, self._given))
            if not np.isfinite(normal).all():
                break
            chain = _moved(chain, -inverse_of(normal) @ (deviations @ instruments))
        charge = 1 + _PARAMETER_COST * _parameters(best) / np.count_nonzero(self._scales)
        return Trial(best, least / self._before * charge)

    def _is_possible(self, chain: Chain) -> bool:
        """A correction may not leave many intensities below zero."""
        given = self._readings.y
        spread = np.sqrt(self._readings.with_dark_noise().variance_at(np.fmax(given, 0)))
        lowest = -_BELOW_ZERO * np.nanmean(np.abs(given)) - CONFIRMED * spread
        return bool(np.mean(undone(chain, given) < lowest) <= _BELOW_ZERO / 2)

    def _likeliest_shift(self) -> Correction:
        """The shift, and the row from which it holds, that fits the prediction best."""
        y = undone(self._chain, self._given)
        scale = 1 / (self._variance + np.nanmedian((y - self._intensity) ** 2))

        def costs(observed: np.ndarray) -> np.ndarray:
            return np.fmin(scale * (observed - self._intensity) ** 2, _DEVIATION_CAP)

        plain, found = costs(y), []
        for rows in SHIFTS_TRIED:
            gains = np.cumsum((plain - costs(undone((shift(rows),), y)))[::-1])[::-1]
            found.append((gains.max(), rows, int(gains.argmax())))
        return shift(*max(found)[1:])


def _cost(trial: Trial) -> float:
    return trial.cost


def _place(correction: Correction) -> int:
    """Causes without parameters are undone first."""
    return FITTED_CAUSES.index(correction.cause) if correction.cause.size else -1


def _moved(chain: Chain, step: np.ndarray) -> Chain:
    parts = np.split(step, np.cumsum([each.cause.size for each in chain])[:-1])
    return tuple(
        Correction(each.cause, (each.parameters + part).clip(*each.cause.bounds))
        if each.cause.size
        else each
        for each, part in zip(chain, parts, strict=True)
    )


def _parameters(chain: Chain) -> int:
    return sum(max(each.cause.size, 1) for each in chain)
