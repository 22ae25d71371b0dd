"""The light path as far as a calibration has measured it."""

from functools import partial

import numpy as np

from phaseless.calibration._beam import beam_at
from phaseless.calibration._calibration import Calibration
from phaseless.calibration._modulator import calibrated_display
from phaseless.datasets import Attrs
from phaseless.instrument.masks import LightPath, aperture_positions


def calibrated_path(calibration: Calibration, bench: Attrs) -> LightPath:
    """For a run with these facts. What was not measured is taken as ideal."""
    has_beam = "beam_coefficients" in calibration.curves
    return LightPath(
        display=calibrated_display(calibration, bench),
        beam=partial(_beam, calibration) if has_beam else None,
    )


def path_variance(
    calibration: Calibration, shape: list[int], indices: np.ndarray
) -> np.ndarray | float:
    """The relative variance that the path's uncertainty gives to the value at each pixel."""
    modulator = [calibration.estimate(each) for each in ("leakage", "phase_error_rad")]
    variance = sum(each.stderr**2 for each in modulator if each)
    if "beam_coefficients" in calibration.curves:
        return variance + beam_at(calibration, aperture_positions(indices, shape))[1] ** 2
    return variance


def _beam(calibration: Calibration, positions: np.ndarray) -> np.ndarray:
    return beam_at(calibration, positions)[0]
