"""Weighted regressions on residuals whose distribution is not known."""

from typing import NamedTuple

import numpy as np

from phaseless.recovery.core import trimmed

# Directions with less than this share of the largest's information are not fitted.
_RANK_TOLERANCE = 1e-11
# A residual of this many variances has half the weight.
_HALF_WEIGHT = 25.0


class Regression(NamedTuple):
    coefficients: np.ndarray
    residuals: np.ndarray
    covariance: np.ndarray
    """From the residuals themselves (the sandwich estimate), so that it holds for any noise."""


def regress(terms: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> Regression:
    weighted = terms * weights[:, None]
    inverse = inverse_of(weighted.T @ terms)
    coefficients = inverse @ (observed @ weighted)
    residuals = observed - terms @ coefficients
    pulls = weighted * residuals[:, None]
    return Regression(coefficients, residuals, inverse @ (pulls.T @ pulls) @ inverse)


def inverse_of(normal: np.ndarray) -> np.ndarray:
    """The inverse of normal equations, within the directions that they determine."""
    scale = np.sqrt(np.abs(normal.diagonal())) + 1e-150
    scales = np.outer(scale, scale)
    return np.linalg.pinv(normal / scales, _RANK_TOLERANCE) / scales


def robust_weights(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Inverse variances, with whatever the residuals have beyond them spread over all rows."""
    squares = residuals**2
    variance = variance + max(float(np.mean(trimmed(squares) - variance)), 0.0)
    return 1 / (variance + squares / _HALF_WEIGHT)
