"""What the model needs to know of an effect."""

import abc
from typing import NamedTuple

import numpy as np

from phaseless.recovery.core import Readings

# A frame's readings are summarised by so many levels.
_LEVELS = 2048
_STEP = 1e-6


class Frame(NamedTuple):
    """The scale against which an effect's parameters count."""

    rows: int
    levels: np.ndarray
    """The readings, sorted and averaged in blocks."""
    mean: float
    unit: float

    @classmethod
    def of(cls, readings: Readings) -> "Frame":
        y = np.sort(readings.y[~np.isnan(readings.y)])
        edges = np.linspace(0, len(y), min(len(y), _LEVELS) + 1).astype(int)
        levels = np.add.reduceat(y, edges[:-1]) / np.diff(edges) if len(y) else np.ones(1)
        return cls(len(readings.y), levels, float(np.abs(levels).mean()) or 1.0, readings.unit)


class Cause(NamedTuple):
    """An effect or a slip that was found, as users are told of it."""

    words: str
    remedy: str
    name: str = ""
    """An effect's key in `Recovery.effects`."""
    value: float = 0.0
    stderr: float = 0.0
    share: float = 0.0
    """Of the readings' variation."""
    is_fatal: bool = False
    """Whether it also spoils the calibration or the run's record, and so can only be named."""


class Effect(abc.ABC):
    """Its parameters are all zero on an ideal bench."""

    name: str
    remedy: str
    is_shared = False
    """Whether it is the same for all the outputs of a camera."""
    bounds = (-np.inf, np.inf)
    """What a real bench can have, for each parameter."""

    @abc.abstractmethod
    def widths(self, frame: Frame) -> np.ndarray:
        """The prior: each parameter's standard deviation, on a bench that has this effect."""

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        """The one number that users are given."""
        return float(parameters[0])

    @abc.abstractmethod
    def describe(self, value: float, frame: Frame) -> str: ...

    def cause(
        self, parameters: np.ndarray, covariance: np.ndarray, frame: Frame, share: float
    ) -> Cause:
        value, steps = self.value(parameters, frame), _STEP * np.eye(len(parameters))
        slopes = np.array([self.value(parameters + each, frame) - value for each in steps]) / _STEP
        stderr = float(np.sqrt(max(slopes @ covariance @ slopes, 0.0)))
        return Cause(self.describe(value, frame), self.remedy, self.name, value, stderr, share)


class ReadingEffect(Effect):
    """One that acts on intensities, and so can be taken out of the readings."""

    @abc.abstractmethod
    def apply(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray: ...

    @abc.abstractmethod
    def undo(self, y: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray: ...

    @abc.abstractmethod
    def gain(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray | float:
        """The derivative of each reading by its own light."""

    def carry(
        self, changes: np.ndarray, light: np.ndarray, parameters: np.ndarray, frame: Frame
    ) -> np.ndarray:
        """What some small changes (change, row) of the light do to the readings."""
        return changes * self.gain(light, parameters, frame)

    def slopes(self, light: np.ndarray, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        """(parameter, row): the derivative of the readings."""
        here, steps = self.apply(light, parameters, frame), _STEP * np.eye(len(parameters))
        return (
            np.array([self.apply(light, parameters + each, frame) - here for each in steps]) / _STEP
        )

    def starts(self, readings: Readings) -> list[np.ndarray]:
        """Parameters to begin with, where the effect is too strong for any entry to be found."""
        return []
