"""A pinhole in the focal plane, which reads the mean intensity over its area."""

from functools import lru_cache

import numpy as np

from phaseless.instrument.masks.numerics import fft


def fringe_contrast(radius: float, separations: np.ndarray) -> np.ndarray:
    """What a pinhole leaves of the fringes of two points in the aperture (van Cittert–Zernike).

    `radius` is in units of λf/D, and `separations` in units of the aperture's longer side D.
    """
    from scipy.special import j1

    argument = np.maximum(2 * np.pi * radius * separations, 1e-12)
    return 2 * j1(argument) / argument


def through_pinhole(
    radius: float, field: np.ndarray, carrier: tuple[float, float] = (0.0, 0.0)
) -> float:
    """The reading of a sampled field, with the pinhole at `carrier` cycles a sample (y, x)."""
    padded = np.zeros((2 * field.shape[0], 2 * field.shape[1]), np.complex128)
    padded[: field.shape[0], : field.shape[1]] = field
    focal = fft(padded, axes=(0, 1))
    weights = _pinhole_weights(radius, field.shape, carrier)
    return max(float(np.sum((focal.real**2 + focal.imag**2) * weights)), 0.0)


@lru_cache(2)
def _pinhole_weights(
    radius: float, shape: tuple[int, int], carrier: tuple[float, float]
) -> np.ndarray:
    """Weights on a focal plane that is sampled twice as finely as the aperture requires.

    The intensity there is band-limited, so these integrate it over a pinhole of any size exactly.
    """
    dy, dx = np.ix_(*((np.arange(2 * each) + each) % (2 * each) - each for each in shape))
    tilt = np.exp(2j * np.pi * (carrier[0] * dy + carrier[1] * dx))
    kernel = fringe_contrast(radius, np.hypot(dy, dx) / max(shape)) * tilt
    return fft(kernel, axes=(0, 1)).real / kernel.size
