import numpy as np
import pytest

import phaseless as pl
from phaseless.instrument.detectors._detector import Readout


def read(detector, signal_e, exposure_s=1.0, readings=200_000):
    return detector._read(np.full(readings, float(signal_e)), exposure_s, (1, 2))


@pytest.mark.parametrize("signal_e", [0, 5, 1e4])
def test_mean_and_variance_match_theory(signal_e):
    detector = pl.Photodiode(dark_current_e_per_s=40, read_noise_e=5, gain_dn_per_e=0.7)
    counts, overrange = read(detector, signal_e, exposure_s=0.5)
    variance = 0.7**2 * (signal_e + 20 + 5**2) + 1 / 12
    assert counts.mean() == pytest.approx(100 + 0.7 * (signal_e + 20), abs=0.01 * variance**0.5)
    assert counts.var() == pytest.approx(variance, rel=0.015)
    assert not overrange.any()


def test_a_full_well_holds_no_more():
    counts, _ = read(pl.Photodiode(full_well_e=1000, read_noise_e=0), 5000, readings=100)
    assert (counts == 2100).all()


def test_the_adc_clips_and_says_so():
    counts, overrange = read(pl.Photodiode(adc_bits=8), 1e30, readings=100)
    assert (counts == 255).all()
    assert overrange.all()


def test_nonlinearity_loses_a_share_that_grows_with_the_signal():
    counts, _ = read(pl.Photodiode(full_well_e=1e5, nonlinearity=0.04), 5e4, readings=9999)
    assert counts.mean() == pytest.approx(100 + 2 * 5e4 * 0.98, rel=2e-4)


def test_prnu_acts_on_the_light_before_the_shot_noise():
    camera = pl.Camera(region=(4, 100), prnu=0.15, read_noise_e=0, gain_dn_per_e=1, offset_dn=0)
    pictures = camera._pictures(np.full(20_000, 400 * 500.0), 1.0, (1,))
    assert pictures.mean(axis=0).std() == pytest.approx(0.15 * 500, rel=0.1)
    np.testing.assert_allclose(pictures.var(axis=0), pictures.mean(axis=0), rtol=0.04)


def test_a_camera_adds_up_its_pixels_with_their_offsets_and_hot_ones():
    counts, _ = read(pl.Camera(region=(2, 3), hot_pixel_share=1, hot_current_e_per_s=10), 600, 2.0)
    assert counts.mean() == pytest.approx(6 * 100 + 2 * (600 + 6 * 20), rel=1e-3)
    assert counts.var() == pytest.approx(4 * (720 + 6 * 9) + 0.5, rel=0.015)
    offsets = pl.Camera(region=(40, 40), dsnu_e=5)._pictures(np.zeros(400), 1.0, (1,)).mean(axis=0)
    assert offsets.std() == pytest.approx(2 * 5, rel=0.06)


def test_an_emccd_doubles_the_shot_noise():
    counts, _ = read(pl.EMCCD(region=(1, 1), em_gain=200, gain_dn_per_e=0.1), 7)
    assert counts.mean() == pytest.approx(100 + 20 * 7, rel=0.003)
    assert counts.var() == pytest.approx(2 * 20**2 * 7 + 5**2, rel=0.02)


@pytest.mark.parametrize(("photons", "dead_share"), [(3, 0), (2, 0.02), (4000, 1e-4)])
def test_a_counter_loses_counts_to_its_dead_time(photons, dead_share):
    counts, _ = read(pl.PhotonCounter(dead_time_s=dead_share), photons, readings=100_000)
    load = 1 + photons * dead_share
    assert counts.mean() == pytest.approx(photons / load, abs=0.012 * photons**0.5)
    assert counts.var() == pytest.approx(photons / load**3, rel=0.025)


def test_cosmic_rays_and_dropped_readings_come_at_their_rates():
    detector = pl.Photodiode(cosmic_ray_share=0.02, cosmic_ray_e=1e5, dropped_share=0.05)
    counts, flags = Readout(detector, 1.0).detect(np.zeros(200_000), (1,))
    assert np.mean(flags == 2) == pytest.approx(0.05, rel=0.04)
    assert np.mean(counts[flags == 0] > 150) == pytest.approx(0.02, rel=0.06)
    assert counts[counts > 150].mean() == pytest.approx(2e5, rel=0.06)
