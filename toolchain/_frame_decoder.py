"""One frame, from counts to the scene, with every correction that a calibration allows."""

import dataclasses

import numpy as np

from phaseless.calibration._beam import beam_at
from phaseless.calibration._calibration import Calibration
from phaseless.calibration._convert import Converter
from phaseless.calibration._modulator import calibrated_display
from phaseless.datasets._record import Attrs, Frames
from phaseless.instrument.masks import Design, Sparse
from phaseless.instrument.masks._display import aperture_positions
from phaseless.recovery._distance import standard_phase
from phaseless.recovery._readings import prepare
from phaseless.recovery._recover import checked_method, recover_readings
from phaseless.recovery._verdict import Recovery

# Displayed columns up to this many entries are kept, since a support tends to recur.
_KEPT_ENTRIES = 2**25


class FrameDecoder:
    """The decoders find the field at the modulator: the scene times the beam."""

    def __init__(
        self, design: Design, calibration: Calibration, run: Attrs, method: str | None
    ) -> None:
        checked_method(design, method)
        self._design, self._calibration, self._method = design, calibration, method
        self._shape = run["scene_shape"]
        self.converter = Converter(calibration, run["bench"])
        self._display = calibrated_display(calibration, run["bench"])
        self._has_beam = "beam_coefficients" in calibration.curves
        # A real decoder cannot return the beam's phase, so that counts as part of the masks.
        self._folds_wavefront = self._has_beam and design._is_real
        self._kept: dict[int, np.ndarray] = {}

    def decode(self, frame: Frames) -> Recovery:
        return self._decode(frame)[0]

    def decode_with_residuals(self, frame: Frames) -> tuple[Recovery, np.ndarray]:
        """Also the residuals in standard deviations, estimated from themselves if need be."""
        found, at_modulator = self._decode(frame)
        y = self.converter.frame(frame)
        predicted = (
            self._shown(at_modulator) if self._is_faulty else self._design.intensities(at_modulator)
        )
        readings = prepare(self._design.rows, y.values, y.variance, y.saturated)
        if y.variance is None:
            residuals = y.values - predicted
            scale = np.sqrt(np.nansum(residuals**2) / len(residuals)) or 1.0
            return found, residuals / scale
        return found, np.where(
            readings.exact, readings.residuals(predicted / readings.unit**2), np.nan
        )

    @property
    def _is_faulty(self) -> bool:
        return self._display is not None or self._folds_wavefront

    def _decode(self, frame: Frames) -> tuple[Recovery, Sparse]:
        y = self.converter.frame(frame)
        readings = prepare(self._design.rows, y.values, y.variance, y.saturated)
        found = recover_readings(
            self._design, readings, self._method, self._shown if self._is_faulty else None
        )
        return self._in_scene(found, y.scale_stderr), found.signal

    def _in_scene(self, found: Recovery, scale_stderr: float) -> Recovery:
        """Divide by the beam, and add the calibration's own errors to the error bars."""
        signal, stderr, limit = found.signal, found.stderr, found.detection_limit
        modulator = [self._calibration.estimate(each) for each in ("leakage", "phase_error_rad")]
        relative = (scale_stderr / 2) ** 2 + sum(each.stderr**2 for each in modulator if each)
        if self._has_beam:
            beam, error = beam_at(
                self._calibration, aperture_positions(signal.indices, self._shape)
            )
            values = standard_phase(signal.values / (abs(beam) if self._folds_wavefront else beam))
            signal, stderr = (
                Sparse._trusted(signal.n, signal.indices, values),
                stderr / np.abs(beam),
            )
            corners = np.array([0, self._shape[-1] - 1, signal.n - self._shape[-1], signal.n - 1])
            limit /= np.abs(
                beam_at(self._calibration, aperture_positions(corners, self._shape))[0]
            ).min()
            relative = relative + error**2
        stderr = np.sqrt(stderr**2 + relative * np.abs(signal.values) ** 2)
        return dataclasses.replace(found, signal=signal, stderr=stderr, detection_limit=limit)

    def _shown(self, signal: Sparse) -> np.ndarray:
        values = signal.values
        if self._folds_wavefront:
            positions = aperture_positions(signal.indices, self._shape)
            values = values * np.sign(beam_at(self._calibration, positions)[0])
        field = np.zeros(self._design.rows, np.complex128)
        for index, value in zip(signal.indices.tolist(), values, strict=True):
            field += value * self._column(index)
        return field.real**2 + field.imag**2

    def _column(self, index: int) -> np.ndarray:
        column = self._kept.get(index)
        if column is None:
            column = self._design._entries(np.array([index]), 0, self._design.rows)[:, 0]
            column = (self._display.show(column) if self._display else column).astype(np.complex64)
            if len(self._kept) * self._design.rows > _KEPT_ENTRIES:
                self._kept = {}
            self._kept[index] = column
        return column
