import numpy as np
import pytest

import phaseless as pl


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
