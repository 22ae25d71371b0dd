"""A detector that is not linear. It leaves the scale open, so the mean reading is kept."""

import numpy as np

from phaseless.recovery.core import Readings, percent
from phaseless.recovery.effects._effect import Frame, ReadingEffect

_LINEARISE = "turn off any gamma, and calibrate the response with flats"
# A slope is taken no nearer to zero than this share of the mean, since it may be infinite there.
_DARKEST = 1e-6
_FLATTEST = 0.02


class Gamma(ReadingEffect):
    """A power law. The parameter is the logarithm of its exponent."""

    name = "gamma"
    remedy = f"{_LINEARISE}, since the scale is only guessed"
    is_shared = True
    bounds = (-1.2, 1.2)

    def widths(self, frame: Frame) -> np.ndarray:
        return np.array([0.3])

    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return _power(light / self.scale(parameters, frame), np.exp(parameters[0]))

    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return _power(y, np.exp(-parameters[0])) * self.scale(parameters, frame)

    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        sizes = np.maximum(np.abs(light), _DARKEST * frame.mean)
        return np.exp(parameters[0]) * self.apply(sizes, parameters, frame) / sizes

    def scale(self, parameters: np.ndarray, frame: Frame) -> float:
        """The light at which the reading is 1."""
        return frame.mean / float(np.mean(np.abs(frame.levels) ** np.exp(-parameters[0])) or 1)

    def starts(self, readings: Readings) -> list[np.ndarray]:
        return [np.log([each]) for each in (0.5, 1.5, 0.7, 2.2)]

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        return float(np.exp(parameters[0]))

    def describe(self, value: float, frame: Frame) -> str:
        return f"a power-law response with the exponent {value:.2f}"


class Compression(ReadingEffect):
    """Soft saturation. The parameter is the share of its light that the brightest reading lacks."""

    name = "compression"
    remedy = f"{_LINEARISE}, or dim the light"
    bounds = (-3.0, 0.95)

    def widths(self, frame: Frame) -> np.ndarray:
        return np.array([0.3])

    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        bend, scale = _terms(parameters, frame)
        return light / np.maximum(scale + bend * light, _FLATTEST * scale)

    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        bend, scale = _terms(parameters, frame)
        return scale * y / np.maximum(1 - bend * y, _FLATTEST)

    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        bend, scale = _terms(parameters, frame)
        return scale / np.maximum(scale + bend * light, _FLATTEST * scale) ** 2

    def describe(self, value: float, frame: Frame) -> str:
        verb = "flattens" if value > 0 else "steepens"
        return f"a response that {verb} in bright light, by {percent(abs(value))} at the brightest"


def _power(values: np.ndarray, exponent: float) -> np.ndarray:
    return np.sign(values) * np.abs(values) ** exponent


def _terms(parameters: np.ndarray, frame: Frame) -> tuple[float, float]:
    sizes = np.abs(frame.levels)
    bend = float(parameters[0] / (sizes.max() or 1))
    return bend, frame.mean / float(np.mean(sizes / (1 - bend * sizes)) or 1)
