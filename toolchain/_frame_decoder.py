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
from phaseless.recovery._readings import Readings, prepare
from phaseless.recovery._recover import recover_readings
from phaseless.recovery._verdict import LOOSEST_ERROR, Recovery

# Displayed columns up to this many entries are kept, since a support tends to recur.
_KEPT_ENTRIES = 2**25
_BLIND = "Every reading is at the dark level; collect more light, or check the detector."
_LOOSE = "The entries are confirmed, but the calibration leaves their values uncertain; repeat it."


class FrameDecoder:
    """The decoders find the field at the modulator: the scene times the beam."""

    def __init__(
        self, design: Design, calibration: Calibration, run: Attrs, method: str | None
    ) -> None:
        self._design, self._calibration, self._method = design, calibration, method
        self._shape = run["scene_shape"]
        self.converter = Converter(calibration, run["bench"])
        self._display = calibrated_display(calibration, run["bench"])
        self._has_beam = "beam_coefficients" in calibration.curves
        # A real decoder cannot return the beam's phase, so that counts as part of the masks.
        self._folds_wavefront = self._has_beam and design._is_real
        self._is_faulty = self._display is not None or self._folds_wavefront
        self._kept: dict[int, np.ndarray] = {}

    def decode(self, frame: Frames) -> Recovery:
        readings, scale_stderr = self._readings(frame)
        shown = self._shown if self._is_faulty else None
        found = recover_readings(self._design, readings, self._method, shown)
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
        values = signal.values * self._divisors(signal.indices)[0] / readings.unit
        signal = Sparse._trusted(signal.n, signal.indices, values)
        predicted = self._shown(signal) if self._is_faulty else self._design.intensities(signal)
        if readings.noise_known:
            residuals = readings.residuals(predicted)
        else:
            residuals = np.nan_to_num(readings.y - predicted)
            residuals /= residuals.std() or 1.0
        return np.where(readings.exact, residuals, np.nan).clip(-1e30, 1e30).astype(np.float32)

    def _readings(self, frame: Frames) -> tuple[Readings, float]:
        values, variance, saturated, scale_stderr = self.converter.frame(frame)
        if self._design.scheme == "cphase" and not self._calibration.estimate("dark_dn"):
            # Most of its masks pass no light, so they serve as darks.
            present = values[~np.isnan(values)]
            values = values - (np.quantile(present, 0.4) if present.size else 0)
        return prepare(self._design.rows, values, variance, saturated), scale_stderr

    def _divisors(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the decoded values are to be divided by, and its relative error."""
        if not self._has_beam:
            return np.ones(len(indices)), np.zeros(len(indices))
        beam, error = beam_at(self._calibration, aperture_positions(indices, self._shape))
        return np.abs(beam) if self._folds_wavefront else beam, error

    def _in_scene(self, found: Recovery, scale_stderr: float) -> Recovery:
        """Divide by the beam, and add the calibration's own errors to the error bars."""
        signal, stderr, limit = found.signal, found.stderr, found.detection_limit
        modulator = [self._calibration.estimate(each) for each in ("leakage", "phase_error_rad")]
        relative = (scale_stderr / 2) ** 2 + sum(each.stderr**2 for each in modulator if each)
        if self._has_beam:
            beam, error = self._divisors(signal.indices)
            signal = Sparse._trusted(signal.n, signal.indices, standard_phase(signal.values / beam))
            stderr, width = stderr / np.abs(beam), self._shape[-1]
            corners = np.array([0, width - 1, signal.n - width, signal.n - 1])
            limit /= np.abs(self._divisors(corners)[0]).min()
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
