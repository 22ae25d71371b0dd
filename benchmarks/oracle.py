"""Calibrations to compare with: a bench's true parameters, and dark subtraction alone."""

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._estimates import Estimate
from phaseless.datasets._xarray import to_dataset
from phaseless.instrument._modulator import display_of, response_of


def _dataset(values, curves, conditions):
    findings = {name: Estimate(float(value), 0.0) for name, value in values.items()}
    return to_dataset(Calibration(findings, curves, conditions).to_record({}))


def dark_only(run):
    """No modulator is modelled either, so this goes with a run whose `bench` facts are cleared."""
    darks = run["calibration"]
    level = np.median(darks["dark"].values[0][darks["dark_flags"].values[0] == 0])
    return _dataset({"dark_dn": level}, {}, {"exposure_s": run["exposure"].item(0)})


def true_calibration(bench, exposure_s):
    """For a camera, in closed form but for its fixed patterns, which are summed."""
    camera, source, modulator = bench.detector, bench.source, bench.modulator
    gain, pixels = camera.gain_dn_per_e, camera._pixels
    steady = camera.model_copy(update={"read_noise_e": 0.0, "gain_dn_per_e": gain})
    dark = steady._pictures(np.zeros(2**16), exposure_s, (0,)).sum(axis=1)
    linear = camera.model_copy(update={"nonlinearity": 0.0})
    probe_e = 0.5 * camera._range_e(exposure_s)
    lit = linear._pictures(np.full(2**16, probe_e), exposure_s, (1,)).sum(axis=1).mean()
    loss = camera.nonlinearity / (camera.full_well_e * pixels * gain)
    flicker, monitor = source.flicker_rms**2, source.monitor_noise_rms
    weight = flicker / (flicker + monitor**2) if monitor and flicker else 0.0
    values = {
        "dark_dn": dark.mean(),
        "dark_noise_dn": np.sqrt(
            dark.var() + pixels * ((gain * camera.read_noise_e) ** 2 + 1 / 12)
        ),
        "shot_dn": gain,
        "flicker_variance": flicker * (1 - weight),
        "trusted_dn": 0.93 * gain * camera._range_e(exposure_s),
        "responsivity_dn_per_s": (lit - dark.mean())
        / probe_e
        * source.photon_flux_per_s
        * camera.quantum_efficiency,
    }
    if monitor is not None:
        values |= {"monitor_level": 1.0, "monitor_weight": weight}
    # The series of 1 − loss·e in the signal s = e·(1 − loss·e).
    curves = {"nonlinearity": -np.array([loss, loss**2, 2 * loss**3])}
    if display_of(modulator):
        _, leakage = response_of(modulator, 2)
        values |= {"leakage": abs(leakage), "leakage_phase_rad": np.angle(leakage)}
        terms = [modulator.phase_stroke, modulator.phase_bow_rad, modulator.phase_ripple_rad]
        curves["phase_coefficients"] = np.array(terms)
    if source.beam_radius or bench.optics.defocus_waves:
        y, x = np.random.default_rng(0).uniform(-1, 1, (2, 99))
        curvature = 2j * np.pi * bench.optics.defocus_waves - (source.beam_radius or np.inf) ** -2
        terms = chebyshev.chebvander2d(y, x, [2, 2])
        curves["beam_coefficients"] = np.linalg.lstsq(terms, curvature * (y**2 + x**2))[0]
        curves["beam_covariance"] = np.zeros((9, 9))
    return _dataset(values, curves, {"exposure_s": exposure_s})
