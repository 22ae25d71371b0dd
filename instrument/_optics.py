"""From the modulator, through a lens, to a pinhole in the focal plane."""

from functools import lru_cache

import numpy as np
from pydantic import Field
from scipy.special import j1

from phaseless.instrument._part import Part
from phaseless.instrument.masks._fft import fft


class Optics(Part):
    """By default a point detector at a perfect focus, which reads exactly |Φx|².

    `pinhole_radius` is in units of λf/D, where D is the aperture's longer side; the reading is the
    mean intensity over the pinhole. `defocus_waves` is the path error at the middle of an edge.
    """

    pinhole_radius: float = Field(default=0.0, ge=0, le=100)
    defocus_waves: float = Field(default=0.0, ge=-10, le=10)

    def _wavefront(self, positions: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * self.defocus_waves * np.sum(positions**2, axis=-1))

    def _coherence(self, separations: np.ndarray) -> np.ndarray:
        """The contrast left to the fringes of two points that are this share of D apart."""
        argument = np.maximum(2 * np.pi * self.pinhole_radius * separations, 1e-12)
        return 2 * j1(argument) / argument

    def _read(self, field: np.ndarray, carrier: tuple[float, float] = (0.0, 0.0)) -> float:
        """The reading of a sampled field, with the pinhole at `carrier` cycles a sample (y, x)."""
        padded = np.zeros((2 * field.shape[0], 2 * field.shape[1]), np.complex128)
        padded[: field.shape[0], : field.shape[1]] = field
        focal = fft(padded, axes=(0, 1))
        weights = _pinhole_weights(self, field.shape, carrier)
        return max(float(np.sum((focal.real**2 + focal.imag**2) * weights)), 0.0)


@lru_cache(2)
def _pinhole_weights(
    optics: Optics, shape: tuple[int, int], carrier: tuple[float, float]
) -> np.ndarray:
    """Weights on a focal plane that is sampled twice as finely as the aperture requires.

    The intensity there is band-limited, so these integrate it over a pinhole of any size exactly.
    """
    dy, dx = np.ix_(*((np.arange(2 * each) + each) % (2 * each) - each for each in shape))
    tilt = np.exp(2j * np.pi * (carrier[0] * dy + carrier[1] * dx))
    kernel = optics._coherence(np.hypot(dy, dx) / max(shape)) * tilt
    return fft(kernel, axes=(0, 1)).real / kernel.size
