"""A modulator whose full range of levels is more or less than one wave."""

import numpy as np

from phaseless.instrument.masks import double_phase
from phaseless.recovery.effects._effect import Effect, Frame

# Entries this near a modulus of 1, or a phase of 0, count as that.
_ROUNDING = 1e-6


class Stroke(Effect):
    """The parameter is the stroke in waves, less 1."""

    name = "stroke"
    remedy = "calibrate the modulator's look-up table"
    is_shared = True
    bounds = (-0.6, 0.6)

    def widths(self, frame: Frame) -> np.ndarray:
        return np.array([0.15])

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        return 1 + float(parameters[0])

    def describe(self, value: float, frame: Frame) -> str:
        return f"a modulator stroke of {value:.3g} × 2π"


class StrokedMasks:
    """Some mask entries, as a modulator shows them at any stroke.

    Their phases run from 0 to 2π. An entry of modulus below 1 is the mean of two phases, as a
    double-phase hologram makes it. A phase of π is kept as it is, which is only a global phase.
    """

    def __init__(self, entries: np.ndarray) -> None:
        sizes = np.abs(entries)
        is_whole = sizes.min(initial=1) > 1 - _ROUNDING
        phases = (np.angle(entries),) if is_whole else double_phase(entries)
        self._phases = [(each + _ROUNDING) % (2 * np.pi) - _ROUNDING - np.pi for each in phases]
        self._phasors = [entries] if is_whole else [np.exp(1j * each) / 2 for each in phases]

    def change(self, excess: float) -> tuple[np.ndarray, np.ndarray]:
        """What a stroke of 1 + `excess` waves adds to the entries, and the derivative of that."""
        shown = [
            phasors * np.exp(1j * excess * phases) if excess else phasors
            for phases, phasors in zip(self._phases, self._phasors, strict=True)
        ]
        slopes = sum(phases * each for phases, each in zip(self._phases, shown, strict=True))
        return np.asarray(sum(shown) - sum(self._phasors)), 1j * np.asarray(slopes)
