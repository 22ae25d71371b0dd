"""The beam's amplitude and wavefront, from a point target that is moved across the aperture."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._estimates import fit_linear
from phaseless.datasets import Frames, InputError

# The degree in y and in x of the series for ln(beam). A Gaussian beam and defocus need 2.
_DEGREE = 4
# A point with a larger relative error is left out: its logarithm would be biased.
_LARGEST_ERROR = 0.2


def calibrate_beam(
    positions: np.ndarray, steps: np.ndarray, intensity: np.ndarray, stderr: np.ndarray
) -> Frames:
    """`intensity` (point, step) is |b₀·u₀ + b·u|², where u is the transmission at each step."""
    if len(steps) < 3:
        raise InputError("the beam scan has fewer than three phase steps; take four")
    turned = steps * steps[0].conjugate()
    inverse = np.linalg.pinv(
        np.column_stack([np.ones(len(steps)), 2 * turned.real, -2 * turned.imag])
    )
    centre, power = int(np.argmin(np.hypot(*positions.T))), np.zeros(len(positions))
    for _ in range(4):
        # A leaking modulator also changes the moving target's own intensity from step to step.
        _, real, imaginary = inverse @ (intensity - np.outer(power, np.abs(steps) ** 2 - 1)).T
        cross = real + 1j * imaginary
        beam = cross / cross[centre]
        power = np.abs(beam) ** 2 * abs(cross[centre])
    error = np.sqrt(stderr**2 @ np.sum(inverse[1:] ** 2, axis=0) / 2) / np.abs(cross)
    usable = np.flatnonzero(error < _LARGEST_ERROR)
    degree = min(_DEGREE, math.isqrt(len(usable)) - 2)
    if degree < 2:
        raise InputError("the beam scan has fewer than 16 usable points; take it with more light")
    terms = _terms(positions[usable], degree)
    size = fit_linear(terms, np.log(np.abs(beam[usable])), error[usable], widen=True)
    phase = fit_linear(
        terms, _unwrapped(positions[usable], beam[usable]), error[usable], widen=True
    )
    covariance = size.covariance + phase.covariance
    return {
        "beam_coefficients": size.coefficients + 1j * phase.coefficients,
        "beam_covariance": covariance,
    }


def beam_at(calibration: Calibration, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex beam at positions (y, x), and its relative error.

    It counts as 1 at the centre, where the reference target of the flats is.
    """
    coefficients = calibration.curves["beam_coefficients"]
    degree = math.isqrt(len(coefficients)) - 1
    terms = _terms(positions, degree) - _terms(np.zeros((1, 2)), degree)
    variance = np.sum(terms @ calibration.curves["beam_covariance"] * terms, axis=1)
    return np.exp(terms @ coefficients), np.sqrt(np.maximum(variance, 0))


def _terms(positions: np.ndarray, degree: int) -> np.ndarray:
    y, x = (chebyshev.chebvander(each, degree) for each in positions.T)
    return (y[:, :, None] * x[:, None]).reshape(len(positions), (degree + 1) ** 2)


def _unwrapped(positions: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """Outwards from the centre, each point taking the turn nearest to its closest inner point."""
    order, phases = np.argsort(np.hypot(*positions.T)), np.angle(beam)
    for done, point in enumerate(order[1:], 1):
        near = order[np.argmin(np.hypot(*(positions[order[:done]] - positions[point]).T))]
        phases[point] = phases[near] + np.angle(beam[point] / beam[near])
    return phases
