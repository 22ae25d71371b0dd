"""Scenes from files, and from the built-in generators."""

import math
import numbers

import numpy as np

from phaseless.datasets import (
    MAX_LENGTH,
    MAX_ROWS,
    MAX_SEED,
    MAX_SPARSITY,
    InputError,
    about,
    check_array_size,
    checked_int,
)
from phaseless.datasets.readers import FilePath, read_array
from phaseless.instrument.masks import (
    Angles,
    Basis,
    Modes,
    Sparse,
    as_sparse,
    checked_aperture,
    field_in,
    grid_of,
    wave_factors,
)

# Turbulence is a sum of this many ripples, from this many cycles across the aperture up to this
# many a pixel. Their frequencies are spread evenly in the logarithm, so the largest eddies are
# there too.
_RIPPLES, _COARSEST, _FINEST = 4096, 1e-6, 8.0
# The phase's power spectrum is this, times r₀^(−5/3)·f^(−11/3).
_KOLMOGOROV = 0.0229


def read_scene(path: FilePath) -> np.ndarray:
    """A 1-D or 2-D scene from a file. Its numbers are field amplitudes, and are not rescaled.

    `file:name` picks one of several arrays in a file.
    """
    scene = np.atleast_1d(np.squeeze(read_array(path)))
    with about(path):
        if scene.ndim > 2:
            raise InputError(f"the scene has shape {scene.shape}; give one picture or one vector")
        as_sparse(scene)
    return scene.astype(np.result_type(scene, np.float64))


def random_scene(n: int, k: int, *, complex_values: bool = False, seed: int = 0) -> Sparse:
    """`k` sources among `n` pixels, with magnitudes from 1 to 2 and random signs or phases."""
    n = checked_int("n", n, 1, MAX_LENGTH)
    k = checked_int("k", k, 0, n if n <= MAX_ROWS else MAX_SPARSITY)
    rng = np.random.default_rng(checked_int("seed", seed, 0, MAX_SEED))
    indices, magnitudes = rng.choice(n, k, replace=False), rng.uniform(1, 2, k)
    phases = np.exp(2j * np.pi * rng.random(k)) if complex_values else rng.choice([-1, 1], k)
    return Sparse(n, indices, magnitudes * phases)


def random_field(basis: Basis, k: int | None = None, *, seed: int = 0) -> np.ndarray:
    """`k` plane waves at random angles, or a mix of `k` of the modes; by default of all.

    Their magnitudes are from 1 to 2, and their phases random.
    """
    if not isinstance(basis, Basis) or (k is None and isinstance(basis, Angles)):
        raise InputError("a random field needs Modes, or Angles and the number k of waves")
    count = basis.count if isinstance(basis, Modes) else math.prod(basis.shape)
    entries = random_scene(count, count if k is None else k, complex_values=True, seed=seed)
    check_array_size("the waves", (len(entries.values), max(basis.shape)), 16, "lower k")
    sides = np.array(grid_of([*basis.shape]))
    angles = np.random.default_rng([seed, 1]).uniform(-0.5, 0.5, (len(entries.values), 2)) * sides
    return field_in(basis, entries.indices, entries.values, angles).reshape(basis.shape)


def random_outputs(camera_shape: tuple[int, int], basis: Basis, k: int, seed: int) -> np.ndarray:
    """A medium's matrix, with another `random_field` for each output."""
    shape = [checked_int("a side of the camera", each, 1, MAX_ROWS) for each in camera_shape]
    check_array_size("the medium", (*shape, *basis.shape), 16)
    seeds = np.random.default_rng(checked_int("seed", seed, 0, MAX_SEED)).integers(
        MAX_SEED, size=math.prod(shape)
    )
    return np.array([random_field(basis, k, seed=each) for each in seeds]).reshape(*shape, -1)


def turbulence(shape: tuple[int, ...], r0: float, *, seed: int = 0) -> np.ndarray:
    """A plane wave behind Kolmogorov turbulence, with Fried's length `r0` in pixels."""
    shape = checked_aperture(shape)
    if not (isinstance(r0, numbers.Real) and 0 < r0 < math.inf):
        raise InputError(f"r0 is {r0!r}; give a number of pixels above 0")
    check_array_size("the turbulence", (_RIPPLES, max(shape)), 16, "choose a smaller shape")
    rng = np.random.default_rng(checked_int("seed", seed, 0, MAX_SEED))
    step = math.log(_FINEST * max(shape) / _COARSEST) / _RIPPLES
    frequencies = _FINEST * np.exp(-step * (np.arange(_RIPPLES) + rng.random(_RIPPLES)))
    variances = _KOLMOGOROV * (r0 * frequencies) ** (-5 / 3) * 2 * np.pi * step
    sizes = np.sqrt(variances) * (rng.normal(size=(_RIPPLES, 2)) @ [1, 1j])
    slopes = frequencies * np.exp(2j * np.pi * rng.random(_RIPPLES))
    down, across = (
        wave_factors(side, side * slope)
        for side, slope in zip(grid_of([*shape]), (slopes.imag, slopes.real), strict=True)
    )
    phase = ((down.T * sizes) @ across).real
    return np.exp(1j * (phase - phase.mean())).reshape(shape)
