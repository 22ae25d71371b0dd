"""Measured quantities with their errors, and the fit that gives them."""

import math
from typing import NamedTuple

import numpy as np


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


def fit_linear(terms: np.ndarray, observed: np.ndarray, stderr: np.ndarray) -> LinearFit:
    """Weighted least squares for `observed` ≈ `terms` @ coefficients."""
    weighted = terms / stderr[:, None]
    scale = np.maximum(np.linalg.norm(weighted, axis=0), np.finfo(float).tiny)
    inverse = np.linalg.pinv(weighted / scale) / scale[:, None]
    coefficients = inverse @ (observed / stderr)
    residual = weighted @ coefficients - observed / stderr
    return LinearFit(coefficients, inverse @ inverse.T, float(residual @ residual))
