"""Frames for the bases, with a fault or with a field that the basis does not fit."""

import numpy as np
from signals import covered, noisy
from waves import best_waves, field_of_waves, random_waves

import phaseless as pl
from phaseless.instrument.masks import as_sparse

SHAPE = (16, 16)
N = 256


def phases(rng, rows):
    return np.exp(2j * np.pi * rng.random((rows, N)))


DESIGNS = {
    "Screens, modes": lambda seed, rng: pl.plan(
        N, None, seed=seed, basis=pl.Modes.cosine(SHAPE, 22)
    ),
    "Fringe, angles": lambda seed, rng: pl.plan(N, 3, seed=seed, basis=pl.Angles(SHAPE)),
    "Fringe, modes": lambda seed, rng: pl.plan(N, 4, seed=seed, basis=pl.Modes.zernike(SHAPE, 45)),
    "Matrix, angles": lambda seed, rng: pl.Matrix(phases(rng, 96), 2, pl.Angles(SHAPE)),
}


def speckle(rng):
    return rng.normal(size=SHAPE) + 1j * rng.normal(size=SHAPE)


def fitting_field(design, rng):
    return pl.random_field(design.basis, design.k, seed=int(rng.integers(2**31)))


def added(x, other, severity):
    return x + other * 3e-3 * 1000**severity * np.linalg.norm(x) / np.linalg.norm(other)


def speckle_beside(x, severity, rng):
    return added(x, speckle(rng), severity)


def turbulence(x, severity, rng):
    return x * pl.turbulence(SHAPE, 1000 * 3e-3**severity, seed=int(rng.integers(2**31)))


def a_hot_pixel(x, severity, rng):
    return added(x, np.arange(N).reshape(SHAPE) == rng.integers(N), severity)


def more_waves(x, severity, rng):
    return added(x, field_of_waves(SHAPE, *random_waves(SHAPE, rng.integers(1, 9), rng)), severity)


def a_close_twin(x, severity, rng):
    twin = field_of_waves(SHAPE, [0.01 * 200**severity * rng.normal(size=2) / 2**0.5], 1)
    return x * (1 + rng.uniform(0.3, 0.9) * np.exp(2j * np.pi * rng.random()) * twin)


UNFIT_FIELDS = (speckle_beside, turbulence, a_hot_pixel, more_waves, a_close_twin)


def frame(name, fault, seed):
    rng = np.random.default_rng(seed)
    design = DESIGNS[name](seed, rng)
    x = fitting_field(design, rng)
    if fault in UNFIT_FIELDS:
        mean = design.intensities(x := fault(x, rng.random(), rng))
    else:
        mean = fault(design, as_sparse(x), design.intensities(x), rng.random(), rng)
    y, variance = noisy(mean, 10 ** rng.uniform(3, 5), rng)
    return design, x, y, variance if rng.random() < 0.75 else None


def misleads(found, x):
    """Whether an entry is false, or the entries are five error bars from the field's own."""
    values = found.signal.values
    if not len(values):
        return False
    truth, has_strayed = own_entries(found, x)
    is_false = len(values) < found.signal.n and np.any(np.abs(truth) < np.abs(values) / 4)
    is_off = pl.distance(values, truth) > 5 * np.linalg.norm(found.stderr)
    return bool(has_strayed or is_false or is_off)


def own_entries(found, x):
    """The field's coefficients in the modes, or the waves near the found ones that fit it best.
    Also whether those waves are five error bars away."""
    if isinstance(found.basis, pl.Angles):
        angles, truth = best_waves(x, found.angles)
        return truth, np.linalg.norm(angles - found.angles) > 5 * np.linalg.norm(found.angle_stderr)
    truth = np.linalg.lstsq(found.basis.array.reshape(-1, N).T, x.ravel())[0]
    return truth[found.signal.indices], False


def judged(name, fault, seed):
    """The recovery; whether it is wrong, and misleading; the field's error; and the coverage."""
    design, x, y, variance = frame(name, fault, seed)
    found = pl.recover(design, y, variance)
    error = pl.distance(found.field, x.ravel()) / np.linalg.norm(x)
    if found.status not in ("ok", "approximate"):
        return found, True, False, error, np.nan
    is_off = misleads(found, x)
    coverage = covered(found.signal.values, found.stderr, own_entries(found, x)[0])
    return found, is_off or error > 0.2, is_off, error, coverage
