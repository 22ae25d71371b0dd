"""Drift, the modulator and the beam; and the reuse of a calibration."""

import numpy as np
import pytest
from bench_calibration import three_errors

import phaseless as pl
from phaseless.calibration._calibration import Calibration
from phaseless.calibration.modulator._beam import beam_at
from phaseless.datasets._xarray import to_record

SCENE = pl.random_scene(1024, 6, complex_values=True)
DESIGN = pl.Fringe(1024, 12)


def simulate(design=DESIGN, scene=SCENE, shape=(32, 32), **bench):
    instrument = pl.Instrument(**{"calibration_repeats": 4096, **bench})
    return pl.simulate(design, scene, instrument, shape=shape).drop_nodes("truth")


def is_right(result, scene=SCENE):
    error = pl.distance(pl.signal_of(result), scene)
    return result["status"].values[0] == "ok" and error < 2.5 * np.linalg.norm(result["stderr"])


@pytest.mark.parametrize("by", ["monitor", "reference"])
def test_drift_is_followed(by):
    monitor = 0.003 if by == "monitor" else None
    source = pl.Source(drift_amplitude=0.1, drift_period_readings=2000, monitor_noise_rms=monitor)
    run = simulate(source=source, reference_every=20 if by == "reference" else None)
    assert is_right(pl.decode(run))
    del run[by]
    assert not is_right(pl.decode(run))


def test_a_noisy_monitor_is_trusted_in_proportion():
    run = simulate(source=pl.Source(flicker_rms=0.01, monitor_noise_rms=0.02))
    assert pl.calibrate(run)["monitor_weight"].item() == pytest.approx(1 / 5, abs=0.02)


def test_the_modulator_is_measured():
    modulator = pl.Modulator(
        levels=256, phase_stroke=0.8, phase_bow_rad=0.3, extinction_ratio=400, leakage_phase_rad=-2
    )
    calibration = pl.calibrate(simulate(modulator=modulator))
    np.testing.assert_allclose(calibration["phase_coefficients"], [0.8, 0.3, *[0] * 7], atol=1e-3)
    assert abs(calibration["leakage"] - 0.05) < 4 * calibration["leakage_stderr"] < 1e-3
    assert calibration["leakage_phase_rad"].item() == pytest.approx(-2, abs=0.01)


def test_the_beam_and_its_wavefront_are_measured():
    run = simulate(source=pl.Source(beam_radius=1.2), optics=pl.Optics(defocus_waves=0.4))
    positions = np.array([[0.3, -0.9], [-1, 1]])
    beam, error = beam_at(Calibration.from_record(to_record(pl.calibrate(run))), positions)
    truth = np.exp((0.8j * np.pi - 1 / 1.2**2) * np.sum(positions**2, axis=1))
    assert (np.abs(beam / truth - 1) < 4 * error).all()
    assert error.max() < 1e-3


@pytest.mark.parametrize(
    "design", [DESIGN, pl.Cphase(1024, 6), pl.Prony(1024, 6, oversample=8, anchored=True)], ids=str
)
def test_every_scheme_decodes_through_a_faulty_modulator_and_beam(design):
    scene = pl.random_scene(1024, 6, seed=1)
    run = simulate(
        design,
        scene,
        modulator=pl.Modulator(levels=64, phase_bow_rad=0.05, extinction_ratio=2000),
        source=pl.Source(beam_radius=1.5),
        optics=pl.Optics(defocus_waves=0.1),
    )
    assert is_right(pl.decode(run), scene)


def test_calibration_comes_close_to_the_true_parameters():
    errors, far_off = three_errors("Fringe", pl.Instrument.preset("slm-camera"), 3)
    true, calibrated, raw = np.sqrt(np.mean(errors**2, axis=0))
    assert not far_off
    assert calibrated < 1.5 * true
    assert calibrated < raw / 3


def test_the_calibrations_errors_widen_the_error_bars():
    run = simulate()
    calibration = pl.calibrate(run)
    calibration["responsivity_dn_per_s_stderr"] = 0.2 * calibration["responsivity_dn_per_s"]
    result = pl.decode(run, calibration)
    np.testing.assert_allclose(
        result["stderr"][0, :6], 0.1 * abs(result["value"][0, :6]), rtol=0.01
    )
    assert result["status"].item() == "approximate"


def test_a_calibration_serves_another_run():
    calibration = pl.calibrate(simulate(scene=pl.random_scene(1024, 3), exposure_s=1e-6))
    assert is_right(pl.decode(simulate(exposure_s=1e-6).drop_nodes("calibration"), calibration))
    with pytest.warns(pl.PhaselessWarning, match="exposure of 1e-06 s"):
        assert is_right(pl.decode(simulate(exposure_s=3e-6), calibration))
    with pytest.warns(pl.PhaselessWarning, match="own darks disagree"):
        pl.decode(simulate(exposure_s=1e-6, detector=pl.Photodiode(gain_dn_per_e=1)), calibration)
    calibration.attrs["created"] = "2001-01-01T00:00:00+00:00"
    with pytest.warns(pl.PhaselessWarning, match="days old"):
        pl.decode(simulate(exposure_s=1e-6), calibration)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"detector": pl.PhotonCounter()}, "detector photodiode"),
        ({"source": pl.Source(beam_radius=2)}, {"shape": (16, 64)}, "scene_shape"),
        (
            {"detector": pl.PhotonCounter(dead_time_s=1e-11), "exposure_s": 1e-6},
            {"detector": pl.PhotonCounter(dead_time_s=1e-11), "exposure_s": 2e-6},
            "dead time",
        ),
    ],
)
def test_a_calibration_that_cannot_fit_is_refused(first, second, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.decode(simulate(**second), pl.calibrate(simulate(**first)))


def test_the_plan_is_what_the_simulator_takes():
    run = simulate(modulator=pl.Modulator(levels=16), source=pl.Source(beam_radius=2))
    plan = pl.plan_calibration(run["exposure"].item(0), 1e6, levels=16)
    for name in ("dark_exposure", "phase_setting", "beam_position", "beam_setting"):
        assert plan[name].equals(run["calibration"][name])


def test_readings_below_the_calibrations_dark_are_pointed_out():
    run = simulate(source=pl.Source(beam_radius=2))
    run["counts"].values[:] //= 10_000
    assert "below the dark level" in pl.decode(run)["message"].item()
