"""Which effects improve the prediction of held-out readings by more than chance would."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from phaseless.recovery.core import thresholds


class Linearised(NamedTuple):
    """One output in standard deviations, less what its other parameters can account for."""

    patterns: np.ndarray
    """(parameter, row): what the effects in question do to the readings."""
    information: np.ndarray
    pulls: np.ndarray
    """The information times the parameters that fit best."""
    residuals: np.ndarray
    """With those effects at zero."""
    leverages: np.ndarray
    counts: np.ndarray
    """How much of a reading each row is."""


class Comparison:
    """The effects of one output, or those that many share."""

    def __init__(self, outputs: Sequence[Linearised], widths: dict[str, np.ndarray]) -> None:
        """`widths` has each effect's prior, in the order of the patterns."""
        self._patterns, self._residuals, self._leverages, self._counts = (
            np.hstack([getattr(each, name) for each in outputs])
            for name in ("patterns", "residuals", "leverages", "counts")
        )
        self._pulls, information = (
            np.sum([getattr(each, name) for each in outputs], axis=0)
            for name in ("pulls", "information")
        )
        self._normal = information + np.diag(np.hstack([np.zeros(0), *widths.values()]) ** -2.0)
        self._owners = np.repeat([*widths], [len(each) for each in widths.values()])
        self._names = [*widths]

    def chosen(self, start: Iterable[str]) -> frozenset[str]:
        """Add, drop or exchange one effect at a time, while that gains more than it costs."""
        cost = max(thresholds.LOG_ODDS, thresholds.LEAST_GAIN * self._counts.sum())
        # The held-out errors are not independent: they count only as the readings that are spare.
        spare = 1 - float(np.average(self._leverages, weights=self._counts + 1e-300))
        merit = cache(lambda names: spare * self._score(names) - cost * len(names))
        best = frozenset(start) & frozenset(self._names)
        while True:
            steps = [best ^ {each} for each in self._names]
            if merit(step := max([best, *steps], key=merit)) <= merit(best):
                swaps = (
                    best ^ {old, new}
                    for old in sorted(best)
                    for new in self._names
                    if new not in best
                )
                step = max([best, *swaps], key=merit)
            if step == best:
                return best
            best = step

    def solved(self, names: frozenset[str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The parameters of these effects, each with their covariance."""
        used, covariance, parameters = self._solved(names)
        own = {name: self._owners[used] == name for name in self._names if name in names}
        return {name: (parameters[at], covariance[np.ix_(at, at)]) for name, at in own.items()}

    def _solved(self, names: frozenset[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        used = np.flatnonzero([each in names for each in self._owners])
        covariance = inverse_of(self._normal[np.ix_(used, used)])
        return used, covariance, covariance @ self._pulls[used]

    def _score(self, names: frozenset[str]) -> float:
        """The log-likelihood of each reading given all the others, at the best size of the noise.

        In a linear fit, a reading of leverage h is missed by its residual over 1 − h, and with the
        variance 1/(1 − h), if it is left out.
        """
        used, covariance, parameters = self._solved(names)
        patterns = self._patterns[used]
        left = 1 - self._leverages - np.sum(patterns * (covariance @ patterns), axis=0)
        left, count = np.maximum(left, 1e-6), max(self._counts.sum(), 1.0)
        squares = float(
            (self._counts > 0) @ ((self._residuals - parameters @ patterns) ** 2 / left)
        )
        return float(self._counts @ np.log(left) - count * np.log(squares / count + 1e-300)) / 2


def inverse_of(normal: np.ndarray) -> np.ndarray:
    """The inverse of normal equations, whose weakest directions may be lost in rounding."""
    scale = np.sqrt(np.abs(normal.diagonal())) + 1e-150
    scales = np.outer(scale, scale)
    return np.linalg.inv(normal / scales + 1e-11 * np.eye(len(scale))) / scales
