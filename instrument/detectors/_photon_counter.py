"""A detector that counts single photons."""

from typing import Literal

import numpy as np
from pydantic import Field

from phaseless.instrument.detectors._detector import Detector, Stream

# Calibration goes up to this many photons for each dead time, and to this many in a reading.
_BUSIEST = 0.6
_MOST_E = 1e7


class PhotonCounter(Detector):
    """Counts photons, but is blind for `dead_time_s` after each one that it counts."""

    kind: Literal["counter"] = "counter"
    dead_time_s: float = Field(default=0.0, ge=0)

    def _read(
        self, signal_e: np.ndarray, exposure_s: float, stream: Stream
    ) -> tuple[np.ndarray, np.ndarray]:
        from phaseless.instrument.detectors._kernels import count_photons

        means = signal_e + self.dark_current_e_per_s * exposure_s
        counts = count_photons(means, self.dead_time_s / exposure_s, np.array(stream, np.int64))
        return counts, counts == np.iinfo(np.int32).max

    def _range_e(self, exposure_s: float) -> float:
        return (
            min(_BUSIEST * exposure_s / self.dead_time_s, _MOST_E) if self.dead_time_s else _MOST_E
        )
