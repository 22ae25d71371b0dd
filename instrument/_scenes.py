"""Scenes from files, and from the built-in generator."""

import numpy as np

from phaseless.datasets import (
    MAX_LENGTH,
    MAX_ROWS,
    MAX_SEED,
    MAX_SPARSITY,
    InputError,
    about,
    checked_int,
)
from phaseless.datasets.readers import FilePath, read_array
from phaseless.instrument.masks import Sparse, as_sparse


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
