"""Fitting the causes of a misfit together with the values of the entries that were found."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse
from phaseless.recovery._fit import CONFIRMED
from phaseless.recovery._readings import Readings
from phaseless.recovery._refit import by_parts, from_parts
from phaseless.recovery.misfit._causes import (
    FITTED_CAUSES,
    RESPONSES,
    SHIFT,
    Cause,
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
# A parameter is fitted only for every so many readings. More would follow a wrong signal.
_ROWS_A_PARAMETER = 25
# The steps end with one that gains less χ² than this.
_CONVERGED = 0.1
# The values are refitted only while rows × entries² stays below this. Past it, their scale is.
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
    """A scene's columns, and the readings as they were given. Both are in the readings' unit."""

    def __init__(
        self, shown: ShownMasks, readings: Readings, scene: Sparse, variance: np.ndarray
    ) -> None:
        self._readings, self._variance, self._is_real = readings, variance, shown.operator.is_real
        if shown.operator.rows * len(scene.values) ** 2 <= _AFFORDABLE:
            columns, values = shown.columns(scene.indices), scene.values
        else:
            columns, values = shown.field(scene)[:, None], np.ones(1, scene.values.dtype)
        shared = shown.operator.shared_fields()
        self._entries, self._columns = len(values), np.hstack([columns, shared])
        self._values = np.r_[values, np.zeros(shared.shape[1])]
        self.intensity = np.abs(self._columns @ self._values) ** 2

    def trials(self, chain: Chain) -> list[Trial]:
        """The chain refitted, with each further cause, and with a shift; the best first."""
        y, usable = self._observed(chain)
        errors = np.where(usable, y - self.intensity, 0)
        weights = np.zeros(len(y))
        weights[usable] = robust_weights(errors[usable], self._variance[usable])
        before = max(float(weights @ errors**2), 1e-300)
        names = {each.cause.name for each in chain}
        if any(each.cause in RESPONSES for each in chain):
            names |= {each.name for each in RESPONSES}
        chains = [chain] * any(each.cause.size for each in chain)
        chains += [_extended(chain, each) for each in FITTED_CAUSES if each.name not in names]
        chains = [
            each for each in chains if _parameters(each) <= max(len(y) // _ROWS_A_PARAMETER, 1)
        ]
        with np.errstate(all="ignore"):
            if SHIFT not in names:
                chains.append((self._likeliest_shift(y), *chain))
            fitted = [self._fitted(each, weights, _FIRST_STEPS) for each in chains]
            fitted.sort(key=lambda pair: pair[1])
            fitted[:_FINALISTS] = [
                self._fitted(each, weights, _STEPS) for each, _ in fitted[:_FINALISTS]
            ]
        fitted = [(each, chi2) for each, chi2 in fitted if self._is_possible(each)]
        charge = _PARAMETER_COST / usable.sum()
        return sorted(
            (
                Trial(each, chi2 / before * (1 + charge * _parameters(each)))
                for each, chi2 in fitted
            ),
            key=lambda each: each.cost,
        )

    def incoherent_cost(self, chain: Chain) -> float:
        """`Trial.cost` if the strongest entries may interfere in any way, or not at all."""
        y, usable = self._observed(chain)
        columns, y = self._columns[usable, : self._entries], y[usable]
        errors = y - self.intensity[usable]
        weights = robust_weights(errors, self._variance[usable])
        count = min(
            self._entries, math.isqrt(min(len(y) // 3, math.isqrt(int(_AFFORDABLE // len(y)))))
        )
        if count < 2:
            return np.inf
        columns, unknowns = columns[:, np.argsort(-np.abs(self._values[: self._entries]))], count**2
        first, second = np.triu_indices(count)
        pairs = columns[:, first] * columns[:, second].conj()
        terms = np.column_stack([pairs.real, pairs.imag[:, first != second]])
        weighted = terms * weights[:, None]
        normal = weighted.T @ terms
        normal += 1e-10 * normal.diagonal().max() * np.eye(len(normal))
        left = errors - terms @ np.linalg.solve(normal, errors @ weighted)
        return float(weights @ left**2 / (weights @ errors**2)) / (1 - unknowns / len(y)) ** 1.5

    def _is_possible(self, chain: Chain) -> bool:
        """A correction may not leave many intensities below zero."""
        y, given = undone(chain, self._readings.y), self._readings.y
        spread = np.sqrt(self._readings.with_dark_noise().variance_at(np.fmax(given, 0)))
        lowest = -_BELOW_ZERO * np.nanmean(np.abs(given)) - CONFIRMED * spread
        return bool(np.mean(y < lowest) <= _BELOW_ZERO / 2)

    def _observed(self, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
        y = undone(chain, np.where(self._readings.saturated, np.nan, self._readings.y))
        usable = np.isfinite(y) & ~is_clipped(chain, self._readings.y)
        return y, usable

    def _fitted(self, chain: Chain, weights: np.ndarray, steps: int) -> tuple[Chain, float]:
        """Gauss–Newton, with each cause's pattern in the prediction as the instrument for it.

        The pattern in the readings themselves holds their noise, and would bias the parameters.
        """
        values, best = self._values, (chain, np.inf)
        for left in reversed(range(steps)):
            field, (y, usable) = self._columns @ values, self._observed(chain)
            intensity = field.real**2 + field.imag**2
            errors = np.where(usable, y - intensity, 0)
            share = weights[usable].sum() / weights.sum()
            chi2 = float(weights @ errors**2) / share if share > 0.5 else np.inf
            if not chi2 < best[1]:
                break
            gain, best = best[1] - chi2, (chain, chi2)
            if not left or gain < min(_CONVERGED, chi2 / 10):
                break
            by_values = 2 * (field.conj()[:, None] * by_parts(self._columns, values)).real
            neutral = [Correction(each.cause, np.zeros(each.cause.size)) for each in chain]
            patterns = [slopes((each,), intensity) for each in neutral if each.cause.size]
            instruments = np.nan_to_num(np.hstack([by_values, *patterns]))
            terms = np.nan_to_num(np.hstack([by_values, -slopes(chain, self._readings.y)]))
            instruments *= (weights * usable)[:, None]
            if not np.isfinite(normal := instruments.T @ terms).all():
                break
            step = inverse_of(normal) @ (errors @ instruments)
            values = values + from_parts(step[: by_values.shape[1]], values)
            chain = _moved(chain, step[by_values.shape[1] :])
        return best

    def _likeliest_shift(self, y: np.ndarray) -> Correction:
        """The shift, and the row from which it holds, that fits the prediction best."""
        scale = 1 / (self._variance + np.nanmedian((y - self.intensity) ** 2))

        def costs(observed: np.ndarray) -> np.ndarray:
            return np.fmin(scale * (observed - self.intensity) ** 2, _DEVIATION_CAP)

        plain, found = costs(y), []
        for rows in SHIFTS_TRIED:
            gains = np.cumsum((plain - costs(undone((shift(rows),), y)))[::-1])[::-1]
            found.append((gains.max(), rows, int(gains.argmax())))
        _, rows, first = max(found)
        return shift(rows, first)


def _extended(chain: Chain, cause: Cause) -> Chain:
    """Causes without parameters stay first, and the others keep their order."""
    longer = (*chain, Correction(cause, np.zeros(cause.size)))
    return tuple(
        sorted(longer, key=lambda each: each.cause.size and 1 + FITTED_CAUSES.index(each.cause))
    )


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
