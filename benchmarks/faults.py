"""Faults that no decoder is told of. Each gives a bench's mean readings at a severity from 0 to 1.

None changes the mean reading by a plain factor, since no reading can show the scale.
"""

import numpy as np
from scipy.signal import lfilter

import phaseless as pl
from phaseless.instrument._modulator import display_of
from phaseless.instrument.masks import operator_of


def between(slight, ruinous, severity):
    return slight * (ruinous / slight) ** severity


def with_mean_of(ideal, y):
    return y * ideal.mean() / y.mean()


def fields_of(design, x):
    """What each entry adds to each reading."""
    return operator_of(design).columns(x.indices) * x.values


def background(design, x, y, severity, rng):
    return y + between(1e-3, 3, severity) * y.mean()


def power_law(design, x, y, severity, rng):
    return with_mean_of(y, y ** (1 + between(2e-3, 1.2, severity)) ** rng.choice([-1, 1]))


def magnitudes(design, x, y, severity, rng):
    return np.sqrt(y)


def soft_saturation(design, x, y, severity, rng):
    return with_mean_of(y, y / (1 + between(3e-3, 3, severity) * y / np.quantile(y, 0.99)))


def detector_lag(design, x, y, severity, rng):
    kept = between(2e-3, 0.7, severity)
    return lfilter([1 - kept], [1, -kept], y)


def modulator_lag(design, x, y, severity, rng):
    """The last mask is still shown for a share of each exposure."""
    return y + between(2e-3, 0.45, severity) * (np.roll(y, 1) - y)


def shifted_rows(design, x, y, severity, rng):
    """From a late row on when slight, and throughout when ruinous."""
    first = int(len(y) * max(1 - between(0.01, 4, severity), 0))
    return np.r_[y[:first], np.roll(y, rng.choice([-3, -2, -1, 1, 2, 3]))[first:]]


def drift(design, x, y, severity, rng):
    swing = np.sin(2 * np.pi * (np.linspace(0, rng.uniform(0.2, 2), len(y)) + rng.random()))
    swing -= swing.mean()
    return y * (1 + between(2e-3, 0.8, severity) * swing / np.abs(swing).max())


def clipping(design, x, y, severity, rng):
    return np.minimum(y, np.quantile(y[y > 0], 1 - between(3e-3, 0.6, severity)))


def incoherence(design, x, y, severity, rng):
    parts = rng.permutation(len(x.indices)) % 2 == 0
    halves = (pl.Sparse(x.n, x.indices[each], x.values[each]) for each in (parts, ~parts))
    return y + between(3e-3, 1, severity) * (sum(map(design.intensities, halves)) - y)


def flicker(design, x, y, severity, rng):
    size = between(3e-3, 0.6, severity)
    return y * np.exp(size * rng.normal(size=len(y)) - size**2 / 2)


def phase_response(design, x, y, severity, rng):
    size = between(2e-3, 0.3, severity)
    modulator = pl.Modulator(phase_stroke=1 - size, phase_bow_rad=rng.uniform(-3, 3) * size)
    shown = display_of(modulator).show(operator_of(design).columns(x.indices) + 0j)
    return with_mean_of(y, np.abs(shown @ x.values) ** 2)


def stray_light(design, x, y, severity, rng):
    """A coherent field that no mask acts on."""
    stray = between(2e-3, 1, severity) * np.sqrt(y.mean()) * np.exp(2j * np.pi * rng.random())
    return np.abs(fields_of(design, x).sum(axis=1) + stray) ** 2


def moving_scene(design, x, y, severity, rng):
    """Each entry's phase turns steadily. The truth is the scene in the middle of the frame."""
    speeds = between(5e-3, 2, severity) * rng.normal(size=len(x.indices))
    turns = np.exp(1j * np.outer(np.linspace(-1, 1, len(y)), speeds))
    return np.abs(np.sum(fields_of(design, x) * turns, axis=1)) ** 2


def mains_hum(design, x, y, severity, rng):
    wave = np.sin(2 * np.pi * (np.arange(len(y)) / rng.uniform(2.5, 60) + rng.random()))
    return y + between(2e-3, 1, severity) * y.mean() * (1 + wave)


def coarse_steps(design, x, y, severity, rng):
    """A converter with few bits, which rounds down."""
    step = between(2e-3, 0.5, severity) * np.quantile(y, 0.99)
    return np.floor(y / step) * step


def stale_readings(design, x, y, severity, rng):
    """Some readings are those of the mask before."""
    return np.where(rng.random(len(y)) < between(3e-3, 0.5, severity), np.roll(y, 1), y)


def gain_step(design, x, y, severity, rng):
    """An amplifier changes its range at some row."""
    is_late = np.arange(len(y)) > rng.uniform(0.1, 0.9) * len(y)
    return with_mean_of(y, y * (1 + between(3e-3, 1, severity) * is_late))


def echo(design, x, y, severity, rng):
    """A share of each reading is that of a mask some rows before."""
    return y + between(2e-3, 0.4, severity) * (np.roll(y, rng.integers(3, 12)) - y)


TUNED_ON = (
    *(background, power_law, magnitudes, soft_saturation, detector_lag, modulator_lag),
    *(shifted_rows, drift, clipping, incoherence, flicker, phase_response, stray_light),
    moving_scene,
)
HELD_OUT = (mains_hum, coarse_steps, stale_readings, gain_step, echo)
