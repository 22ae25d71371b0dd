"""The spatial light modulator."""

import cmath
from typing import Literal

import numpy as np
from pydantic import Field

from phaseless.instrument._part import Part
from phaseless.instrument.masks import (
    FINEST_LEVELS,
    Display,
    Encoding,
    phase_response,
    transmission,
)


class Modulator(Part):
    """A phase modulator (`"double-phase"`, `"blazed"`) or mirrors (`"lee"`); by default ideal.

    At a setting t from 0 to 1, the phase is 2π·`phase_stroke`·t + `phase_bow_rad`·sin(πt) +
    `phase_ripple_rad`·sin(2πt). `extinction_ratio` is that of intensities; the light that leaks
    adds coherently, at `leakage_phase_rad`. A dead pixel passes no light.

    The rest act on single device pixels, so a bench with any of them is simulated from its
    pictures, with cells of `superpixel`. `crosstalk_px` is the σ of a Gaussian that blurs the
    phase. The area outside `fill_factor` reflects unmodulated. `settling` is the share of the last
    picture's phase that is still there. `phase_flicker_rad` is the rms change, from reading to
    reading, of a phase of 2π. `curvature_waves` is the backplane's path error at the middle of the
    mask's edge. With a `phase_sign` of −1 the phase falls with the level, and the detector is in
    the opposite order.
    """

    encoding: Encoding = "double-phase"
    levels: int | None = Field(default=None, ge=2, le=FINEST_LEVELS)
    phase_stroke: float = Field(default=1.0, ge=0.5, le=1.5)
    phase_bow_rad: float = Field(default=0.0, ge=-1, le=1)
    phase_ripple_rad: float = Field(default=0.0, ge=-0.5, le=0.5)
    extinction_ratio: float | None = Field(default=None, ge=10)
    leakage_phase_rad: float = 0.0
    dead_pixel_share: float = Field(default=0.0, ge=0, le=1)
    pattern_seed: int = Field(default=0, ge=0, le=2**53)
    superpixel: int | None = Field(default=None, ge=1, le=256)
    crosstalk_px: float = Field(default=0.0, ge=0, le=3)
    fill_factor: float = Field(default=1.0, ge=0.3, le=1)
    settling: float = Field(default=0.0, ge=0, le=0.5)
    phase_flicker_rad: float = Field(default=0.0, ge=0, le=1)
    curvature_waves: float = Field(default=0.0, ge=-10, le=10)
    phase_sign: Literal[1, -1] = 1


def display_of(modulator: Modulator) -> Display | None:
    """None if every entry is shown as it is."""
    response = (modulator.phase_stroke, modulator.phase_bow_rad, modulator.phase_ripple_rad)
    if (modulator.levels, modulator.extinction_ratio, response) == (None, None, (1, 0, 0)):
        return None
    phases, leakage = response_of(modulator, modulator.levels or FINEST_LEVELS)
    return Display(modulator.encoding, transmission(phases, leakage), leakage)


def response_of(modulator: Modulator, levels: int) -> tuple[np.ndarray, complex]:
    """The phase at each level, and the leak."""
    terms = np.array([modulator.phase_stroke, modulator.phase_bow_rad, modulator.phase_ripple_rad])
    size = modulator.extinction_ratio**-0.5 if modulator.extinction_ratio else 0.0
    return phase_response(terms, levels), cmath.rect(size, modulator.leakage_phase_rad)


def alive_pixels(modulator: Modulator, indices: np.ndarray) -> np.ndarray:
    from phaseless.instrument._random import Purpose, uniforms

    return (
        uniforms((modulator.pattern_seed, Purpose.DEAD_PIXELS), indices)
        >= modulator.dead_pixel_share
    )
