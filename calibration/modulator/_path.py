"""The light path as far as a calibration has measured it."""

from functools import partial

import numpy as np

from phaseless.calibration._calibration import Calibration
from phaseless.calibration.modulator._beam import beam_at
from phaseless.calibration.modulator._correction import fitted_response
from phaseless.calibration.modulator._modulator import calibrated_display
from phaseless.datasets import Attrs
from phaseless.instrument.masks import (
    LightPath,
    aperture_positions,
    efficiency_of,
    restore_panel,
    tilts_of,
    wavefront_of,
)


def calibrated_path(calibration: Calibration, bench: Attrs) -> LightPath:
    """For a run with these facts. What was not measured is taken as ideal."""
    if "beam_map" in calibration.curves:
        return _path_of_a_panel(calibration, bench)
    has_beam = "beam_coefficients" in calibration.curves
    return LightPath(
        display=calibrated_display(calibration, bench),
        beam=partial(_beam, calibration) if has_beam else None,
    )


def path_variance(
    calibration: Calibration, shape: list[int], indices: np.ndarray, independent: float = 1.0
) -> np.ndarray | float:
    """The relative variance that the path's uncertainty gives to the value at each pixel.

    Errors that are independent from pixel to pixel count with the share `independent`.
    """
    if "beam_map" in calibration.curves:
        beam, error = (
            calibration.curves[each].ravel()[indices] for each in ("beam_map", "beam_map_error")
        )
        return independent * (error / np.abs(beam)) ** 2
    modulator = [calibration.estimate(each) for each in ("leakage", "phase_error_rad")]
    variance = sum(each.stderr**2 for each in modulator if each)
    if "beam_coefficients" in calibration.curves:
        return variance + beam_at(calibration, aperture_positions(indices, shape))[1] ** 2
    return variance


def _path_of_a_panel(calibration: Calibration, bench: Attrs) -> LightPath:
    """A run that names no panel is taken to have shown the calibration's, without corrections."""
    panel = restore_panel((calibration.conditions | bench)["panel"])
    response = fitted_response(calibration, panel)
    beam = calibration.curves["beam_map"] * wavefront_of(panel).conj().reshape(panel.shape)
    # The calibration saw each superpixel dimmed by its tilt.
    beam = beam / np.sinc(tilts_of(panel)).prod(axis=0)
    # Only the size counts: a global phase would turn a real scene into a complex one.
    beam = beam * abs(response.efficiency if response else efficiency_of(panel))
    return LightPath(
        beam=partial(_on_superpixels, beam * np.sign(beam.sum()).conj()), panel=response
    )


def _on_superpixels(beam: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return beam[tuple(((positions + 1) / 2 * beam.shape).astype(np.int64).T)]


def _beam(calibration: Calibration, positions: np.ndarray) -> np.ndarray:
    return beam_at(calibration, positions)[0]
