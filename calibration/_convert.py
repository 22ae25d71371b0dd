"""Counts → intensity, variance and flags."""

from typing import NamedTuple

import numpy as np

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._detector import TRUSTED_SHARE
from phaseless.datasets._schema import Flag


class Intensities(NamedTuple):
    """One frame in the scene's units. A missing reading is NaN, a saturated one a lower bound."""

    values: np.ndarray
    variance: np.ndarray | None
    saturated: np.ndarray


def convert(frame: dict[str, np.ndarray], calibration: Calibration) -> Intensities:
    counts, flags, exposure = frame["counts"], frame["flags"], float(frame["exposure"])
    signal = np.where(flags & Flag.MISSING, np.nan, counts - calibration.value("dark_dn"))
    variance = calibration.value("dark_noise_dn") ** 2 + calibration.value(
        "gain_dn_per_e"
    ) * np.maximum(signal, 0)
    saturated = (flags & Flag.SATURATED > 0) | (
        counts >= TRUSTED_SHARE * calibration.value("ceiling_dn", np.inf)
    )
    scale = calibration.value("responsivity_dn_per_s") * exposure
    return Intensities(signal / scale, variance / scale**2, saturated)
