"""One frame, from counts to the scene, with every correction that a calibration allows."""

import dataclasses

import numpy as np

from phaseless.calibration import Calibration, Converter, calibrated_path, path_variance
from phaseless.datasets import Attrs, Frames
from phaseless.instrument.masks import (
    Design,
    ShownMasks,
    aperture_positions,
    operator_of,
    sorted_sparse,
)
from phaseless.recovery._distance import standard_phase
from phaseless.recovery._readings import Readings, prepare
from phaseless.recovery._recover import decoder_of
from phaseless.recovery._shown import decode_as_shown
from phaseless.recovery._verdict import LOOSEST_ERROR, Recovery, judge

_BLIND = "Every reading is at the dark level; collect more light, or check the detector."
_LOOSE = "The entries are confirmed, but the calibration leaves their values uncertain; repeat it."


class FrameDecoder:
    def __init__(
        self, design: Design, calibration: Calibration, run: Attrs, method: str | None
    ) -> None:
        self._calibration, self._decode = calibration, decoder_of(design, method)
        self.converter = Converter(calibration, run["bench"])
        path = calibrated_path(calibration, run["bench"])
        self._shown = ShownMasks(operator_of(design), run["scene_shape"], path)

    def decode(self, frame: Frames) -> Recovery:
        readings, scale_stderr = self._readings(frame)
        fit = decode_as_shown(self._shown, readings, self._decode)
        found = judge(self._shown.operator, readings, fit)
        if not len(found.stderr):
            # Exact zeros prove a dark scene in theory, but on a bench a blind detector.
            is_blind = found.status == "ok"
            return (
                dataclasses.replace(found, status="failed", message=_BLIND) if is_blind else found
            )
        found = self._in_scene(found, scale_stderr)
        energy = np.sum(np.abs(found.signal.values) ** 2)
        if found.status == "ok" and not np.sum(found.stderr**2) <= LOOSEST_ERROR**2 * energy:
            return dataclasses.replace(found, status="approximate", message=_LOOSE)
        return found

    def residuals(self, frame: Frames, found: Recovery) -> np.ndarray:
        """In standard deviations, which are the residuals' own if the noise is not calibrated."""
        signal, (readings, _) = found.signal, self._readings(frame)
        scene = sorted_sparse(signal.n, signal.indices, signal.values / readings.unit)
        predicted = self._shown.intensities(scene)
        if readings.noise_known:
            residuals = readings.deviations(predicted).values
        else:
            residuals = readings.y - predicted
            residuals -= np.median(residuals[readings.exact]) if readings.exact.any() else 0
            residuals /= np.nan_to_num(residuals).std() or 1.0
        return np.where(readings.exact, residuals, np.nan).clip(-1e30, 1e30).astype(np.float32)

    def _readings(self, frame: Frames) -> tuple[Readings, float]:
        values, variance, saturated, scale_stderr = self.converter.frame(frame)
        readings = prepare(self._shown.operator.rows, values, variance, saturated)
        return readings._replace(
            dark_known=bool(self._calibration.estimate("dark_dn"))
        ), scale_stderr

    def _in_scene(self, found: Recovery, scale_stderr: float) -> Recovery:
        """Divide by the beam, and add the calibration's own errors to the error bars."""
        signal, stderr, limit = found.signal, found.stderr, found.detection_limit
        shown, width = self._shown, self._shown.shape[-1]
        if shown.path.beam is not None:
            gains = shown.gains(signal.indices)
            signal = sorted_sparse(signal.n, signal.indices, standard_phase(signal.values / gains))
            corners = np.array([0, width - 1, signal.n - width, signal.n - 1])
            stderr, limit = stderr / np.abs(gains), limit / np.abs(shown.gains(corners)).min()
        positions = aperture_positions(signal.indices, shown.shape)
        relative = (scale_stderr / 2) ** 2 + path_variance(self._calibration, positions)
        stderr = np.sqrt(stderr**2 + relative * np.abs(signal.values) ** 2)
        return dataclasses.replace(found, signal=signal, stderr=stderr, detection_limit=limit)
