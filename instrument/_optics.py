"""From the modulator, through a lens, to a pinhole in the focal plane."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from phaseless.datasets import InputError
from phaseless.instrument._part import Part


class Optics(Part):
    """By default a point detector at a perfect focus, which reads exactly |Φx|².

    `pinhole_radius` is in units of λf/D, where D is the aperture's longer side; the reading is the
    mean intensity over the pinhole. `defocus_waves` is the path error at the middle of an edge.

    With `fibre_radius` a single-mode fibre takes the light. That is the 1/e² radius of its mode on
    the modulator, in half-widths of the aperture. `detector_offset` moves the pinhole or the fibre
    along (y, x), in units of λf/D.
    """

    pinhole_radius: float = Field(default=0.0, ge=0, le=100)
    defocus_waves: float = Field(default=0.0, ge=-10, le=10)
    fibre_radius: float | None = Field(default=None, ge=0.3)
    detector_offset: tuple[float, float] = (0.0, 0.0)

    @model_validator(mode="after")
    def _one_collector(self) -> Self:
        if self.fibre_radius and self.pinhole_radius:
            raise InputError("pinhole_radius and fibre_radius both take the light; give only one")
        return self


def wavefront(optics: Optics, positions: np.ndarray) -> np.ndarray:
    """The lens's phase factor at positions (y, x) in the aperture."""
    return np.exp(2j * np.pi * optics.defocus_waves * np.sum(positions**2, axis=-1))
