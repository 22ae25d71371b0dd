"""A source whose power changes from one mask to the next.

One detector sees that as noise. A camera measures it, since all its outputs share it. Its total is
no such measure, because a medium passes more of some masks than of others.
"""

import numpy as np

from phaseless.recovery.core import percent
from phaseless.recovery.effects._effect import Cause, Frame
from phaseless.recovery.effects._source import SourceEffect


class Flicker(SourceEffect):
    """There is a parameter for each mask: its power, less 1."""

    name = "flicker"
    remedy = "steady the source, or monitor its power"

    def widths(self, frame: Frame) -> np.ndarray:
        """They are too many for one output to fit."""
        return np.zeros(0)

    def changes(self, parameters: np.ndarray, frame: Frame) -> np.ndarray:
        return parameters

    def describe(self, value: float, frame: Frame) -> str:
        return f"flicker of the source by {percent(value)} rms"

    def of_size(self, rms: float, stderr: float, frame: Frame) -> Cause:
        share = rms**2 * float(np.mean(frame.levels**2) / (frame.levels.var() + 1e-300))
        return Cause(self.describe(rms, frame), self.remedy, self.name, rms, stderr, share)

    def as_noise(self, rms: float, stderr: float, frame: Frame) -> Cause:
        """One detector cannot tell it from any other fault that scales its readings."""
        cause = self.of_size(rms, stderr, frame)
        return cause._replace(
            words=f"a change of the gain with no common pattern, like {cause.words}"
        )
