"""A modulator or a detector that has not settled, so that a reading holds part of the last."""

import numpy as np

from phaseless.recovery.core import Readings, percent
from phaseless.recovery.effects._effect import Frame, ReadingEffect


class Lag(ReadingEffect):
    """The parameters are the shares of the last mask's light, and of the last reading.

    A frame follows its own last mask, so the filter is circular.
    """

    name = "lag"
    remedy = "wait longer after each mask, or drop its first samples with --settle"
    is_shared = True
    bounds = (-0.3, 0.85)

    def widths(self, frame: Frame) -> np.ndarray:
        return np.array([0.15, 0.15])

    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return _filtered(light, _response(parameters, light.shape[-1]))

    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        response = _response(parameters, len(y))
        return _filtered(y, response.conj() / (np.abs(response) ** 2 + 1e-12))

    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> float:
        return max(1 - float(parameters.sum()), 0.05)

    def carry(
        self, changes: np.ndarray, light: np.ndarray, parameters: np.ndarray, frame: Frame
    ) -> np.ndarray:
        return self.apply(changes, parameters, frame)

    def starts(self, readings: Readings) -> list[np.ndarray]:
        """Under random masks, lag alone makes neighbouring readings alike."""
        centred = np.nan_to_num(readings.y - np.nanmean(readings.y))
        likeness = centred[1:] @ centred[:-1] / (centred @ centred + 1e-300)
        return [
            np.array([0.0, 0.5]),
            np.array([0.0, 0.25]),
            np.array([0.0, np.clip(likeness, 0, 0.8)]),
        ]

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        return float(parameters.sum())

    def describe(self, value: float, frame: Frame) -> str:
        return f"lag of {percent(value)} from the masks before"


def _response(parameters: np.ndarray, rows: int) -> np.ndarray:
    (of_light, of_reading), delay = parameters, np.exp(-2j * np.pi * np.fft.rfftfreq(rows))
    return (1 - of_light - of_reading + of_light * delay) / (1 - of_reading * delay)


def _filtered(values: np.ndarray, response: np.ndarray) -> np.ndarray:
    return np.fft.irfft(np.fft.rfft(values) * response, values.shape[-1])
