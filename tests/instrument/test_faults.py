"""Each fault of the source, the modulator and the optics, alone and against a closed form."""

import numpy as np
import pytest
from scipy.special import j1

import phaseless as pl
from phaseless.instrument._instrument import light_path
from phaseless.instrument._modulator import display_of
from phaseless.instrument._source import monitor_readings, source_power
from phaseless.instrument.masks import _shown
from phaseless.instrument.masks._design import operator_of
from phaseless.instrument.masks._pinhole import through_pinhole
from phaseless.instrument.masks._shown import ShownMasks
from phaseless.instrument.masks._sparse import as_sparse
from phaseless.instrument.masks.fringe._operator import FringeOperator
from phaseless.instrument.masks.panel._display import look_up_table, phase_response


def light(masks, scene, **parts):
    scene = np.asarray(scene)
    design = pl.Matrix(np.reshape(masks, (-1, scene.size)) + 0j)
    shown = ShownMasks(operator_of(design), [*scene.shape], light_path(pl.Instrument(**parts)))
    return shown.intensities(as_sparse(scene))


def test_a_gaussian_beam_dims_the_edge():
    intensities = light(np.eye(16), np.ones((4, 4)), source=pl.Source(beam_radius=1.5))
    assert intensities[[0, 5]] == pytest.approx(
        np.exp(-2 * 2 * np.array([0.75, 0.25]) ** 2 / 1.5**2)
    )


def test_flicker_drift_and_the_monitor_have_their_sizes():
    times = 2 * np.arange(100_000)
    assert source_power(pl.Source(flicker_rms=0.03), times, 0).std() == pytest.approx(
        0.03, rel=0.01
    )
    source = pl.Source(drift_amplitude=0.1, drift_period_readings=1000, monitor_noise_rms=0.02)
    power = source_power(source, times, 0)
    assert 2 * abs(np.fft.rfft(power)[100]) / len(power) == pytest.approx(0.1)
    assert (monitor_readings(source, power, times, 0) - power).std() == pytest.approx(
        0.02, rel=0.01
    )


@pytest.mark.parametrize("encoding", ["double-phase", "lee"])
def test_finite_levels_cost_the_efficiency_of_a_staircase(encoding):
    ramp = np.exp(2j * np.pi * (np.arange(4000) + 0.5) / 4000)
    shown = display_of(pl.Modulator(levels=8, encoding=encoding)).show(ramp)
    assert abs(np.mean(shown / ramp)) == pytest.approx(np.sinc(1 / 8), rel=1e-4)


def test_the_phase_response_bends_every_phase():
    modulator, t = pl.Modulator(phase_stroke=0.9, phase_bow_rad=0.3, phase_ripple_rad=0.1), 0.3
    phase = 2 * np.pi * 0.9 * t + 0.3 * np.sin(np.pi * t) + 0.1 * np.sin(2 * np.pi * t)
    intensity = light([1, np.exp(2j * np.pi * t)], [1, 1], modulator=modulator)
    assert intensity == pytest.approx(2 + 2 * np.cos(phase), abs=1e-3)


def test_a_look_up_table_straightens_the_response():
    response = phase_response(np.array([1.1, 0.3, 0.1]), 256)
    errors = np.exp(1j * (response[look_up_table(response)] - 2 * np.pi * np.arange(256) / 256))
    assert np.abs(np.angle(errors)).max() < 0.02


@pytest.mark.parametrize("encoding", ["double-phase", "lee"])
def test_leakage_adds_coherently(encoding):
    modulator = pl.Modulator(extinction_ratio=400, encoding=encoding)
    closed, one_open = light([np.zeros(30), np.eye(30)[0]], np.ones(30), modulator=modulator)
    assert (closed, one_open) == pytest.approx([(30 / 20) ** 2, (1 + 29 / 20) ** 2])


def test_dead_pixels_pass_no_light():
    passed = light(np.ones(20_000), np.ones(20_000), modulator=pl.Modulator(dead_pixel_share=0.1))
    assert passed**0.5 == pytest.approx(18_000, rel=0.01)


def test_an_ideal_modulator_keeps_the_fast_path(monkeypatch):
    monkeypatch.setattr(FringeOperator, "entries", pytest.fail)
    run = pl.simulate(
        pl.Fringe(2**40, 3), pl.random_scene(2**40, 3), pl.Instrument(calibration_repeats=512)
    )
    assert pl.decode(run)["status"].values[0] == "ok"


@pytest.mark.parametrize("few_pixels", [0, 99])
def test_a_pinhole_washes_out_the_fringes_of_two_points(few_pixels, monkeypatch):
    monkeypatch.setattr(_shown, "_FEW_PIXELS", few_pixels)
    scene = np.zeros((10, 20))
    scene[1, 2], scene[7, 10] = 1, 2
    argument = 2 * np.pi * 0.7 * 10 / 20
    intensity = light(np.ones(200), scene, optics=pl.Optics(pinhole_radius=0.7))
    assert intensity == pytest.approx(5 + 4 * 2 * j1(argument) / argument)


def test_defocus_lowers_the_peak_of_a_round_pupil_to_its_strehl_ratio():
    axis = (np.arange(200) + 0.5) / 100 - 1
    pupil = np.hypot(*np.ix_(axis, axis)) < 1
    peak = light(np.ones(pupil.size), pupil, optics=pl.Optics(defocus_waves=0.4))
    assert peak / pupil.sum() ** 2 == pytest.approx(np.sinc(0.4) ** 2, rel=0.005)


def test_the_focal_plane_matches_a_direct_sum(rng):
    field = rng.normal(size=(5, 7)) + 1j * rng.normal(size=(5, 7))
    tilt = np.exp(-2j * np.pi * np.add.outer(0.13 * np.arange(5), 0.31 * np.arange(7)))
    assert through_pinhole(0.0, field, (0.13, 0.31)) == pytest.approx(
        abs(np.sum(field * tilt)) ** 2
    )
