"""Dense fields on a square aperture, and what is measured of their recovery."""

import math

import numpy as np
from harness import data

KINDS = ("speckle", "Gaussian beam", "smooth phase", "vortex", "half-lit")


def field(kind, n, rng):
    side = math.isqrt(n)
    y, x = np.meshgrid(*[(2 * np.arange(side) + 1) / side - 1] * 2, indexing="ij")
    y, x = y - rng.uniform(-0.1, 0.1), x - rng.uniform(-0.1, 0.1)
    terms = np.array([y, x, y * x, y**2, x**2, y**3, x**3, y**2 * x, y * x**2])
    make = {
        "speckle": lambda: rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape),
        "Gaussian beam": lambda: np.exp(-(y**2 + x**2) / rng.uniform(0.4, 0.8) ** 2) + 0j,
        "smooth phase": lambda: np.exp(1j * np.tensordot(rng.normal(0, 2, len(terms)), terms, 1)),
        "vortex": lambda: (x + 1j * y) ** rng.integers(1, 4) * np.exp(-(y**2 + x**2) / 0.3),
        "half-lit": lambda: (x > 0) * np.exp(1j * rng.normal(0, 2) * y),
    }
    return make[kind]().ravel()


def fidelity(a, b):
    """|⟨a, b⟩|²/(‖a‖²‖b‖²), along the last axis."""
    norms = np.sum(np.abs(a) ** 2, axis=-1) * np.sum(np.abs(b) ** 2, axis=-1)
    return np.abs(np.sum(np.conj(a) * b, axis=-1)) ** 2 / np.maximum(norms, 1e-300)


def fibre():
    """A measured transmission matrix, (41 × 41 outputs, 35 × 35 pixels), and its 55 input modes."""
    folder = data("fibre")
    coupling = np.load(folder / "TM_modes_5.0.npz")["TM_corr_modes"][:55, :55]
    inputs, outputs = (
        np.load(folder / f"modes_{each}_after_correction.npy") for each in ("in", "out")
    )
    return outputs.T @ coupling @ inputs.conj(), inputs.conj().reshape(55, 35, 35)
