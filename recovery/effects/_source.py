"""What the faults of the source have in common."""

import abc

import numpy as np

from phaseless.recovery.effects._effect import Frame, ReadingEffect

_LEAST_POWER = 0.02


class SourceEffect(ReadingEffect):
    """It multiplies each reading by the source's power at that mask."""

    is_shared = True

    @abc.abstractmethod
    def changes(self, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        """The power at each mask, less 1."""

    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return np.maximum(1 + self.changes(parameters, frame), _LEAST_POWER)

    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return light * self.gain(light, parameters, frame)

    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return y / self.gain(y, parameters, frame)
