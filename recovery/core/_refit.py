"""The shared refit: Gauss–Newton on the likelihood of the intensities, for dense masks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from phaseless.recovery.core._readings import Readings

Model = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Real parameters → the field in each row, and its derivative by each parameter."""

# A step that gains less χ² than this ends the descent.
_CONVERGED = 1e-3
_HALVINGS = 8
# Singular values below this share of the largest count as zero.
_RANK_TOLERANCE = 1e-14


class Refit(NamedTuple):
    values: np.ndarray
    chi2: float


def field_deviations(readings: Readings, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's deviation in standard errors, and g with d(deviation) = −Re(g·d(field))."""
    values, slopes = readings.deviations(field.real**2 + field.imag**2)
    return values, 2 * field.conj() * slopes


def descend(model: Model, start: np.ndarray, readings: Readings, steps: int = 30) -> Refit:
    """Minimise χ² over a model's parameters, halving any step that does not lower it."""
    parameters = start
    field, derivative = model(parameters)
    deviation, pull = field_deviations(readings, field)
    chi2 = float(deviation @ deviation)
    for _ in range(steps):
        jacobian = (pull[:, None] * derivative).real
        scale = _column_norms(jacobian)
        step = scipy.linalg.lstsq(
            jacobian / scale, deviation, _RANK_TOLERANCE, lapack_driver="gelsy", check_finite=False
        )[0]
        if not np.sum((jacobian @ (step / scale)) ** 2) > _CONVERGED:
            break
        for halving in range(_HALVINGS):
            trial = parameters + step / scale / 2**halving
            field, derivative = model(trial)
            deviation, pull = field_deviations(readings, field)
            if deviation @ deviation < chi2:
                break
        else:
            break
        parameters, gain, chi2 = trial, chi2 - deviation @ deviation, float(deviation @ deviation)
        if gain < max(_CONVERGED, 1e-4 * chi2):
            break
    return Refit(parameters, chi2)


def refit(masks: np.ndarray, readings: Readings, values: np.ndarray) -> Refit:
    """The most likely values on a known support, whose columns of Φ are `masks`."""
    derivative = by_parts(masks, values)
    fit = descend(lambda parts: (derivative @ parts, derivative), as_parts(values), readings)
    return Refit(from_parts(fit.values, values), fit.chi2)


def standard_errors(masks: np.ndarray, readings: Readings, values: np.ndarray) -> np.ndarray:
    """The root-mean-square error of each value: the Cramér–Rao bound at the fit."""
    root = covariance_root(masks @ values, by_parts(masks, values), readings, values)
    return np.sqrt(np.sum(root**2, axis=1).reshape(-1, len(values)).sum(axis=0))


def covariance_root(
    field: np.ndarray, derivative: np.ndarray, readings: Readings, values: np.ndarray
) -> np.ndarray:
    """A with A·Aᵀ the inverse Fisher information, for parameters that start with `values`.

    The global phase of complex values is held fixed, as `distance` does. A is infinite if the
    readings do not determine the parameters.
    """
    spread = np.sqrt(readings.variance_at(np.abs(field) ** 2))
    jacobian = ((2 * field.conj() * readings.exact / spread)[:, None] * derivative).real
    if np.iscomplexobj(values):
        turn = np.zeros(jacobian.shape[1])
        turn[: 2 * len(values)] = as_parts(1j * values) / (np.linalg.norm(values) or 1)
        jacobian = np.vstack([jacobian, 100 * np.abs(jacobian).max() * len(field) ** 0.5 * turn])
    if jacobian.shape[0] < jacobian.shape[1]:
        return np.full((jacobian.shape[1], 1), np.inf)
    scale = _column_norms(jacobian)
    triangle = np.asarray(np.linalg.qr(jacobian / scale, mode="r"))
    if np.abs(triangle.diagonal()).min() < _RANK_TOLERANCE:
        return np.full((len(scale), 1), np.inf)
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(scale)), check_finite=False)
    return inverse / scale[:, None]


def as_parts(values: np.ndarray) -> np.ndarray:
    """Real values as they are; complex ones as all real parts, then all imaginary parts."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def from_parts(parts: np.ndarray, like: np.ndarray) -> np.ndarray:
    count = len(like)
    return parts[:count] + 1j * parts[count : 2 * count] if np.iscomplexobj(like) else parts


def by_parts(masks: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The derivative of `masks` @ values by `as_parts(values)`."""
    return np.hstack([masks, 1j * masks]) if np.iscomplexobj(like) else masks


def _column_norms(matrix: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1.0)
