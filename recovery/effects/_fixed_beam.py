"""A field that no mask acts on, such as the modulator's zero order."""

import numpy as np

from phaseless.recovery.core import percent
from phaseless.recovery.effects._effect import Effect, Frame


class FixedBeam(Effect):
    """The parameters are its real and imaginary parts."""

    name = "fixed_beam"
    remedy = "block the zero order, or tilt the masks away from it"

    def widths(self, frame: Frame) -> np.ndarray:
        return np.full(2, 0.3 * frame.mean**0.5)

    def value(self, parameters: np.ndarray, frame: Frame) -> float:
        return float(np.hypot(*parameters)) * frame.unit

    def describe(self, value: float, frame: Frame) -> str:
        share = value / frame.unit / frame.mean**0.5
        return f"a fixed beam (the zero order) of {percent(share)} in amplitude"
