"""Complex masks as the patterns that real modulators show."""

from dataclasses import dataclass

import numpy as np

from phaseless.instrument._optics import Optics
from phaseless.instrument.masks._display import (
    Encoding,
    aperture_positions,
    double_phase,
    level_of,
)

# A Lee hologram's P × P mirrors give P² phases, and 12 keeps the readings within about 1%.
DEFAULT_SUPERPIXEL = {"double-phase": 2, "lee": 12}


@dataclass(frozen=True)
class Hologram:
    """Each pixel of a mask becomes `superpixel` × `superpixel` pixels of the device."""

    encoding: Encoding
    superpixel: int
    levels: int

    @property
    def carrier(self) -> tuple[float, float]:
        """Where the mask's light goes in the focal plane, in cycles a device pixel (y, x)."""
        return (self.superpixel**-2, 1 / self.superpixel) if self.encoding == "lee" else (0.0, 0.0)

    def encode(self, mask: np.ndarray) -> np.ndarray:
        """Phase levels in a checkerboard, or mirrors that are on (1) and off (0)."""
        y, x = np.ix_(*(np.arange(each * self.superpixel) for each in mask.shape))
        if self.encoding == "double-phase":
            first, second = (
                self._enlarged(level_of(each, self.levels)) for each in double_phase(mask)
            )
            return np.where((y + x) % 2, second, first)
        # A fringe's position sets the phase, and its width w the amplitude sin(πw)/π.
        turns = self.carrier[0] * y + self.carrier[1] * x + 1e-7
        turns = turns + self._enlarged(np.angle(mask) / (2 * np.pi))
        half_width = np.arcsin(np.minimum(np.abs(mask), 1)) / (2 * np.pi)
        return (np.abs((turns + 0.5) % 1 - 0.5) < self._enlarged(half_width)).astype(np.int64)

    def read(self, transmission: np.ndarray, scene: np.ndarray, optics: Optics) -> float:
        """The reading of a scene through a device's transmission, scaled to be near |mask·x|²."""
        positions = aperture_positions(np.arange(scene.size), list(scene.shape))
        lit = self._enlarged(scene * optics._wavefront(positions).reshape(scene.shape))
        efficiency = self.superpixel**2 / (np.pi if self.encoding == "lee" else 1)
        return optics._read(lit * transmission, self.carrier) / efficiency**2

    def _enlarged(self, pixels: np.ndarray) -> np.ndarray:
        return pixels.repeat(self.superpixel, axis=0).repeat(self.superpixel, axis=1)
