"""Measured quantities with their errors, and the fit that gives them."""

import math
from typing import NamedTuple

import numpy as np

MEDIAN_DEVIATION = 0.6745
"""The median size of a standard normal number."""


class Estimate(NamedTuple):
    value: float
    stderr: float

    @property
    def relative(self) -> float:
        return self.stderr / abs(self.value)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.stderr * abs(factor))

    def over(self, other: "Estimate") -> "Estimate":
        """The quotient, with independent errors."""
        value = self.value / other.value
        return Estimate(value, math.hypot(self.stderr / other.value, value * other.relative))

    def root(self) -> "Estimate":
        """The square root of a variance. One that came out negative is zero within its error."""
        value = math.sqrt(max(self.value, 0.0))
        return Estimate(value, math.sqrt(value**2 + self.stderr) - value)


Findings = dict[str, Estimate | str]
"""Each quantity's estimate, or the reason why the data do not determine it."""


class LinearFit(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    chi2: float

    def estimate(self, term: int) -> Estimate:
        return Estimate(float(self.coefficients[term]), math.sqrt(self.covariance[term, term]))


def fit_linear(
    terms: np.ndarray,
    observed: np.ndarray,
    stderr: np.ndarray,
    *,
    shared_stderr: float = 0.0,
    widen: bool = False,
) -> LinearFit:
    """Weighted least squares for `observed` ≈ `terms` @ coefficients.

    `shared_stderr` is an error that all observations have in common. With `widen`, scatter that is
    clearly beyond the stated errors widens the covariance.
    """
    # Readings that never vary still have some error.
    stderr = np.maximum(stderr, 1e-9 * max(np.abs(observed).max(), 1e-100))
    weights = 1 / np.hypot(stderr, shared_stderr)
    weighted = terms * weights[:, None]
    scale = np.maximum(np.linalg.norm(weighted, axis=0), np.finfo(float).tiny)
    influence = np.linalg.pinv(weighted / scale) / scale[:, None] * weights
    coefficients = influence @ observed
    chi2, freedom = (
        float(np.sum(((terms @ coefficients - observed) * weights) ** 2)),
        len(terms) - len(scale),
    )
    shared = shared_stderr * influence.sum(axis=1)
    covariance = (influence * stderr**2) @ influence.T + np.outer(shared, shared)
    if widen and freedom > 0 and chi2 > freedom + 2 * math.sqrt(2 * freedom):
        covariance *= chi2 / freedom
    return LinearFit(coefficients, covariance, chi2)
