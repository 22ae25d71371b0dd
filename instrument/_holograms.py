"""Complex masks as the patterns that real modulators show."""

from dataclasses import dataclass

import numpy as np

from phaseless.datasets import InputError, checked_int
from phaseless.instrument._instrument import Instrument
from phaseless.instrument._modulator import response_of
from phaseless.instrument._optics import wavefront
from phaseless.instrument.masks import (
    ENCODINGS,
    Encoding,
    aperture_positions,
    double_phase,
    level_of,
    through_pinhole,
    transmission,
)

# A Lee hologram's P × P mirrors give P² phases, and 12 keeps the readings within about 1%.
_DEFAULT_SUPERPIXEL = {"double-phase": 2, "lee": 12}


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

    def read(self, pixels: np.ndarray, scene: np.ndarray, instrument: Instrument) -> float:
        """The reading of a scene through the device's `pixels`, scaled to be near |mask·x|²."""
        phases, leakage = response_of(instrument.modulator, self.levels)
        if self.encoding == "lee":
            shown, efficiency = np.where(pixels > 0, 1, leakage), self.superpixel**2 / np.pi
        else:
            shown, efficiency = transmission(phases, leakage)[pixels], self.superpixel**2
        optics, positions = (
            instrument.optics,
            aperture_positions(np.arange(scene.size), [*scene.shape]),
        )
        lit = self._enlarged(scene * wavefront(optics, positions).reshape(scene.shape))
        return through_pinhole(optics.pinhole_radius, lit * shown, self.carrier) / efficiency**2

    def _enlarged(self, pixels: np.ndarray) -> np.ndarray:
        return pixels.repeat(self.superpixel, axis=0).repeat(self.superpixel, axis=1)


def checked_hologram(encoding: Encoding, superpixel: int | None, levels: int) -> Hologram:
    if encoding not in ENCODINGS:
        raise InputError(f"{encoding!r} is unknown; choose one of {', '.join(ENCODINGS)}")
    size = checked_int(
        "superpixel", _DEFAULT_SUPERPIXEL[encoding] if superpixel is None else superpixel, 2, 256
    )
    if (size < 3) if encoding == "lee" else size % 2:
        raise InputError(f"a superpixel of {size} cannot hold this encoding; choose {size + 1}")
    return Hologram(encoding, size, levels)
