"""The light path as far as a calibration has measured it."""

from functools import partial

import numpy as np

from phaseless.calibration._beam import beam_at
from phaseless.calibration._calibration import Calibration
from phaseless.calibration._modulator import calibrated_display
from phaseless.datasets import Attrs
from phaseless.instrument.masks import LightPath


def calibrated_path(calibration: Calibration, bench: Attrs) -> LightPath:
    """For a run with these facts. What was not measured is taken as ideal."""
    has_beam = "beam_coefficients" in calibration.curves
    return LightPath(
        display=calibrated_display(calibration, bench),
        beam=partial(_beam, calibration) if has_beam else None,
    )


def path_variance(calibration: Calibration, positions: np.ndarray) -> np.ndarray:
    """The relative variance that the path's uncertainty gives to a value at each position."""
    modulator = [calibration.estimate(each) for each in ("leakage", "phase_error_rad")]
    variance = np.full(len(positions), sum(each.stderr**2 for each in modulator if each), float)
    if "beam_coefficients" in calibration.curves:
        variance += beam_at(calibration, positions)[1] ** 2
    return variance


def _beam(calibration: Calibration, positions: np.ndarray) -> np.ndarray:
    return beam_at(calibration, positions)[0]
