"""Measurements that are made in the same way on several schemes."""

import numpy as np
from harness import seconds, trials
from signals import draw, is_wrong, meets_bound, noisy

import phaseless as pl
from phaseless.instrument.masks._design import operator_of


def bound_met(make_design, family, n, k, count, offset=0, **options):
    """In how many noise-free trials the 1.8 bound holds, as "met/count"."""
    met = 0
    for seed, rng in trials(count, offset):
        design, x = make_design(n, k, seed=seed), draw(family, n, k, rng, **options)
        met += meets_bound(pl.recover(design, design.intensities(x)).signal, x, k)
    return f"{met}/{count}"


def decode_seconds(make_design, n, k, *, photons=None, is_complex=False, count=5):
    """The median time of `pl.recover` over several signals with magnitudes within 2:1."""
    times = []
    for seed, rng in trials(count):
        design = make_design(n, k, seed=seed)
        y = design.intensities(draw("within 2:1", n, k, rng, is_complex))
        readings = noisy(y, photons, rng) if photons else (y,)
        times.append(seconds(lambda d=design, r=readings: pl.recover(d, *r), repeats=3))
    return float(np.median(times))


def outcome(design, x, photons, rng):
    """The status of one noisy trial, and whether its signal is wrong."""
    y = design.intensities(x)
    result = pl.recover(design, *(noisy(y, photons, rng) if photons else (y,)))
    return result.status, is_wrong(result, x)


def cramer_rao(design, x, photons, read_noise_e=3.0):
    """The least squared error of an unbiased estimate that knows the support."""
    masks = operator_of(design).columns(x.indices)
    field = masks @ x.values
    scale = photons / np.mean(np.abs(field) ** 2)
    slopes = 2 * scale * field.conj()[:, None] * masks
    slopes = np.hstack([slopes.real, -slopes.imag])
    fisher = slopes.T @ (slopes / (scale * np.abs(field) ** 2 + read_noise_e**2)[:, None])
    return np.sum(1 / np.linalg.eigvalsh(fisher)[1:])


def spoiled(y, rng):
    """2% of the readings missing, and 0.5% replaced by spikes of 2 to 100 times the mean."""
    y, fate = y.copy(), rng.random(len(y))
    y[fate < 0.005] = y.mean() * 10 ** rng.uniform(0.3, 2, np.sum(fate < 0.005))
    y[fate > 0.98] = np.nan
    return y
