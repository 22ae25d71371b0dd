"""A detector's offset, gain, noise and range, from a run's darks and flats."""

import math

import numpy as np

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._estimates import Estimate, Findings, fit_linear
from phaseless.calibration._levels import Levels, level_statistics, usable_readings
from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Attrs, Record
from phaseless.datasets._schema import Flag

# Readings above this share of the ceiling count as saturated: noise and uneven pixels round off
# the corner below it.
TRUSTED_SHARE = 0.95
QUANTISATION_DN2 = 1 / 12


def calibrate_detector(readings: Record, conditions: Attrs) -> Calibration:
    """Photon transfer: the variance of a flat grows with its mean, by the gain."""
    darks = level_statistics(usable_readings(readings["dark"], readings["dark_flags"]))
    flats = level_statistics(usable_readings(readings["flat"], readings["flat_flags"]))
    if not darks.readings[0]:
        raise InputError("the run has too few dark readings; take at least three")
    dark = darks.select(slice(1))
    ceiling = _ceiling(flats, readings["flat_flags"])
    linear = (flats.readings > 0) & (
        flats.mean + 4 * np.sqrt(flats.variance) < TRUSTED_SHARE * ceiling
    )
    if linear.sum() < 3:
        raise InputError("fewer than three flats are unsaturated; take dimmer flats")
    flats = flats.select(linear)
    signal = flats.mean - dark.mean
    stderr = np.hypot(flats.mean_stderr, dark.mean_stderr)

    transfer = fit_linear(
        np.column_stack([signal, signal**2]),
        flats.variance - dark.variance,
        np.hypot(flats.variance_stderr, dark.variance_stderr),
    )
    gain = transfer.estimate(0)
    exposure = float(readings["dark_exposure"][0])
    response = fit_linear(readings["flat_intensity"][linear, None] * exposure, signal, stderr)
    per_photon = fit_linear(readings["flat_photons"][linear, None], signal, stderr)
    findings: Findings = {
        "dark_dn": Estimate(dark.mean[0], dark.mean_stderr[0]),
        "dark_noise_dn": Estimate(dark.variance[0], dark.variance_stderr[0]).root(),
        "gain_dn_per_e": gain,
        "responsivity_dn_per_s": response.estimate(0),
        "quantum_efficiency": per_photon.estimate(0).over(gain),
        "saturation_e": Estimate(ceiling - dark.mean[0], 0.0).over(gain),
        "ceiling_dn": Estimate(ceiling, 0.0),
        **_dark_findings(darks, readings["dark_exposure"], gain),
    }
    curves = {"level_signal": signal, "level_variance": flats.variance - dark.variance}
    return Calibration(findings, curves, {**conditions, "exposure_s": exposure})


def _ceiling(flats: Levels, flags: np.ndarray) -> float:
    """The reading at which the brightest flat is stuck; infinite if it is not."""
    top = int(np.argmax(flats.mean))
    overrange = (flags[top] & Flag.SATURATED).mean() > 0.5
    if overrange or flats.variance[top] < 0.3 * flats.variance.max():
        return float(flats.mean[top])
    return math.inf


def _dark_findings(darks: Levels, exposures: np.ndarray, gain: Estimate) -> Findings:
    line = fit_linear(np.vander(exposures, 2), darks.mean, darks.mean_stderr + 1e-6)
    rate = line.estimate(0)
    read = darks.variance[0] - QUANTISATION_DN2 - gain.value * rate.value * exposures[0]
    return {
        "offset_dn": line.estimate(1),
        "dark_current_e_per_s": rate.over(gain),
        "read_noise_e": Estimate(read, darks.variance_stderr[0]).root().over(gain),
    }
