"""A single-pixel detector."""

from typing import Literal

from phaseless.instrument.detectors._detector import AnalogDetector


class Photodiode(AnalogDetector):
    """An integrating photodiode: shot noise, dark current, read noise, gain, offset and an ADC."""

    kind: Literal["photodiode"] = "photodiode"
