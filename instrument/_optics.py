"""From the modulator, through a lens, to a pinhole in the focal plane."""

import numpy as np
from pydantic import Field

from phaseless.instrument._part import Part


class Optics(Part):
    """By default a point detector at a perfect focus, which reads exactly |Φx|².

    `pinhole_radius` is in units of λf/D, where D is the aperture's longer side; the reading is the
    mean intensity over the pinhole. `defocus_waves` is the path error at the middle of an edge.
    """

    pinhole_radius: float = Field(default=0.0, ge=0, le=100)
    defocus_waves: float = Field(default=0.0, ge=-10, le=10)


def wavefront(optics: Optics, positions: np.ndarray) -> np.ndarray:
    """The lens's phase factor at positions (y, x) in the aperture."""
    return np.exp(2j * np.pi * optics.defocus_waves * np.sum(positions**2, axis=-1))
