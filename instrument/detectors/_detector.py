"""What every detector has, and the analogue chain that most of them share."""

import abc
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from phaseless.instrument._part import Part

Stream = Sequence[int]
"""The seed and the counters that name one stream of random numbers."""


class Detector(Part, abc.ABC):
    """Turns the mean photoelectrons of each reading into counts."""

    kind: str
    quantum_efficiency: float = Field(default=0.8, gt=0, le=1)
    dark_current_e_per_s: float = Field(default=0.0, ge=0)

    @abc.abstractmethod
    def _read(
        self, signal_e: np.ndarray, exposure_s: float, stream: Stream
    ) -> tuple[np.ndarray, np.ndarray]:
        """Counts and overrange marks, for a flat array of mean photoelectrons."""

    @abc.abstractmethod
    def _range_e(self, exposure_s: float) -> float:
        """The data sheet's largest signal, from which calibration exposures are planned."""


class AnalogDetector(Detector):
    """Collects electrons in a well, adds read noise, amplifies and digitises."""

    read_noise_e: float = Field(default=3.0, ge=0)
    gain_dn_per_e: float = Field(default=2.0, gt=0)
    offset_dn: float = Field(default=100.0, ge=0)
    full_well_e: float = Field(default=1e7, gt=0, le=1e12)
    adc_bits: int = Field(default=24, ge=1, le=30)

    def _read(
        self, signal_e: np.ndarray, exposure_s: float, stream: Stream
    ) -> tuple[np.ndarray, np.ndarray]:
        from phaseless.instrument.detectors._kernels import read_analog

        counts = read_analog(
            signal_e,
            self.dark_current_e_per_s * exposure_s,
            self.full_well_e,
            self.read_noise_e,
            self.gain_dn_per_e,
            self.offset_dn,
            float(self._top_dn),
            np.array(stream, np.int64),
        )
        return counts, counts == self._top_dn

    def _range_e(self, exposure_s: float) -> float:
        return min(self.full_well_e, max(self._top_dn - self.offset_dn, 1) / self.gain_dn_per_e)

    @property
    def _top_dn(self) -> int:
        return 2**self.adc_bits - 1
