"""The spatial light modulator."""

import cmath

import numpy as np
from pydantic import Field

from phaseless.instrument._part import Part
from phaseless.instrument.masks import _display as display


class Modulator(Part):
    """A phase modulator (`"double-phase"`) or a micromirror device (`"lee"`); by default ideal.

    At a setting t from 0 to 1, the phase is 2π·`phase_stroke`·t + `phase_bow_rad`·sin(πt) +
    `phase_ripple_rad`·sin(2πt). `extinction_ratio` is that of intensities; the light that leaks
    adds coherently, at `leakage_phase_rad`. A dead pixel passes no light.
    """

    encoding: display.Encoding = "double-phase"
    levels: int | None = Field(default=None, ge=2, le=display.FINEST_LEVELS)
    phase_stroke: float = Field(default=1.0, ge=0.5, le=1.5)
    phase_bow_rad: float = Field(default=0.0, ge=-1, le=1)
    phase_ripple_rad: float = Field(default=0.0, ge=-0.5, le=0.5)
    extinction_ratio: float | None = Field(default=None, ge=10)
    leakage_phase_rad: float = 0.0
    dead_pixel_share: float = Field(default=0.0, ge=0, le=1)
    pattern_seed: int = Field(default=0, ge=0, le=2**53)

    def _display(self) -> display.Display | None:
        """None if every entry is shown as it is."""
        response = (self.phase_stroke, self.phase_bow_rad, self.phase_ripple_rad)
        if (self.levels, self.extinction_ratio, response) == (None, None, (1, 0, 0)):
            return None
        phases, leakage = self._response(self.levels or display.FINEST_LEVELS)
        return display.Display(self.encoding, display.transmission(phases, leakage), leakage)

    def _response(self, levels: int) -> tuple[np.ndarray, complex]:
        """The phase at each level, and the leak."""
        terms = np.array([self.phase_stroke, self.phase_bow_rad, self.phase_ripple_rad])
        size = self.extinction_ratio**-0.5 if self.extinction_ratio else 0.0
        return display.phase_response(terms, levels), cmath.rect(size, self.leakage_phase_rad)

    def _alive(self, indices: np.ndarray) -> np.ndarray:
        if not self.dead_pixel_share:
            return np.ones(len(indices), bool)
        from phaseless.instrument._random import Purpose, uniforms

        return uniforms((self.pattern_seed, Purpose.DEAD_PIXELS), indices) >= self.dead_pixel_share
