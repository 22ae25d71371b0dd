"""A modulator whose phase does not follow its levels: its range is not one wave, or it is bowed."""

import numpy as np

from phaseless.instrument.masks import double_phase
from phaseless.recovery.effects._effect import Effect, Frame

# Entries this near a modulus of 1, or the lowest level, count as that.
_ROUNDING = 1e-6
# More entries than this are worked on in single precision.
_MANY = 2**17
# The phase of the lowest level. Programs differ: some wrap phases into [0, 2π), some into [−π, π).
_LOWEST = (0.0, -np.pi)


class Stroke(Effect):
    """The parameters are the stroke in waves less 1, for each way to wrap; then the bow of the
    response in radians, for each."""

    name = "stroke"
    remedy = "calibrate its look-up table"
    is_shared = True
    bounds = (-0.8, 0.8)

    def widths(self, frame: Frame) -> np.ndarray:
        return np.full(2 * len(_LOWEST), 0.15)

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        return 1 + float(parameters[: len(_LOWEST)].sum())

    def describe(self, value: float, frame: Frame) -> str:
        return f"an error in the modulator's phases, with a stroke of {value:.3g} × 2π"


NO_STROKE = np.zeros(2 * len(_LOWEST))


class StrokedMasks:
    """Some mask entries, as a modulator shows them with any parameters of `Stroke`.

    An entry of modulus below 1 is the mean of two phases, as a double-phase hologram makes it.
    """

    def __init__(self, entries: np.ndarray) -> None:
        self._real = np.float32 if entries.size > _MANY else np.float64
        is_whole = np.abs(entries).min(initial=1) > 1 - _ROUNDING
        phases: np.ndarray = np.array(
            [np.angle(entries)] if is_whole else double_phase(entries), self._real
        )
        self._phasors = np.exp(1j * phases) / len(phases)
        levels = [(phases - each + _ROUNDING) % (2 * np.pi) - _ROUNDING for each in _LOWEST]
        # Each has a mean of zero over the levels, since a global phase changes nothing.
        self._errors = np.array(
            [each - np.pi for each in levels] + [np.sin(each / 2) - 2 / np.pi for each in levels]
        )

    def change(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is added to the entries, and the derivative of that by each parameter."""
        shown = self._phasors
        if parameters.any():
            shown = shown * np.exp(
                1j * np.tensordot(parameters.astype(self._real), self._errors, 1)
            )
        return np.sum(shown - self._phasors, axis=0), np.sum(self._errors * (1j * shown), axis=1)
