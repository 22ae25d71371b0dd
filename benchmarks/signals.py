"""Signal families, noisy readings, and the meaning of "wrong", for benchmarks and tests."""

import numpy as np

import phaseless as pl

EXACT_FAMILIES = ("gaussian", "equal", "positive", "adjacent", "fewer", "zero")
TAILED_FAMILIES = ("geometric", "power law", "flat tail", "faint spikes")
FAMILIES = EXACT_FAMILIES + TAILED_FAMILIES


def random_support(rng, n, count):
    return rng.choice(n, count, replace=False)


def random_phases(rng, count, is_complex):
    return np.exp(2j * np.pi * rng.random(count)) if is_complex else rng.choice([-1.0, 1.0], count)


def draw(family, n, k, rng, is_complex=False, tail_pixels=2**16):
    """One signal of a family. "Within 2:1" is the planner's case."""
    dense = min(n, tail_pixels)
    magnitudes = {
        "gaussian": lambda: np.abs(rng.normal(size=k)),
        "equal": lambda: np.ones(k),
        "positive": lambda: rng.uniform(0.1, 1, k),
        "adjacent": lambda: np.abs(rng.normal(size=k)),
        "fewer": lambda: np.abs(rng.normal(size=max(k // 3, 1))),
        "zero": lambda: np.zeros(0),
        "within 2:1": lambda: rng.uniform(1, 2, k),
        # Falls to a hundredth over the first k entries, and goes on.
        "geometric": lambda: 0.01 ** (np.arange(min(n, 6 * k)) / k),
        "power law": lambda: 1 / np.arange(1, dense + 1),
        # The tail holds a tenth of the energy of the spikes, or half of it.
        "flat tail": lambda: np.r_[np.ones(k), np.full(dense - k, (0.1 * k / (dense - k)) ** 0.5)],
        "faint spikes": lambda: np.r_[
            np.ones(k), np.full(dense - k, (0.5 * k / (dense - k)) ** 0.5)
        ],
    }[family]()
    count = len(magnitudes)
    indices = random_support(rng, n, count)
    if family == "adjacent":
        indices = rng.integers(n - count + 1) + np.arange(count)
    phases = random_phases(rng, 1 if family == "positive" else count, is_complex)
    return pl.Sparse(n, indices, magnitudes * phases)


def tail_energy(x, k):
    return float(np.sort(np.abs(x.values) ** 2)[:-k].sum())


def meets_bound(signal, x, k):
    """Squared error ≤ 1.8 × tail energy; for an exactly sparse signal, exact to 1e-9."""
    allowed = max(1.8 * tail_energy(x, k), (1e-9 * np.linalg.norm(x.values)) ** 2)
    return pl.distance(signal, x) ** 2 <= allowed


def noisy(y, photons, rng, read_noise_e=3.0):
    """Readings at a mean of `photons`, with the variance that a calibration would give them."""
    scale = photons / (y.mean() or 1)
    electrons = rng.poisson(y * scale) + read_noise_e * rng.normal(size=y.shape)
    return electrons / scale, (np.maximum(electrons, 0) + read_noise_e**2) / scale**2


def same_support(result, x):
    return np.array_equal(result.signal.indices, x.indices)


def misleads(result, x):
    """Whether a result has an entry that the signal lacks, or is five error bars off."""
    found, listed = result.signal, np.isin(x.indices, result.signal.indices)
    if listed.sum() < len(found.indices):
        return True
    shared = pl.Sparse(x.n, x.indices[listed], x.values[listed])
    allowed = 5 * np.linalg.norm(result.stderr) + 1e-9 * np.linalg.norm(x.values)
    return bool(pl.distance(found, shared) > allowed)


def covered(found, stderr, truth):
    """The share of some values whose 95% intervals hold the truth, at the best global phase."""
    turned = found * (np.sign(np.vdot(found, truth)) or 1)
    reach = 1.73 if np.iscomplexobj(found) else 1.96
    return float(np.mean(np.abs(turned - truth) <= reach * stderr))


def values_at(x, indices):
    places = np.searchsorted(x.indices, indices).clip(max=len(x.indices) - 1)
    return np.where(x.indices[places] == indices, x.values[places], 0)


def is_wrong(result, x):
    """Whether a result would mislead someone who took it as the whole signal.

    It does if it `misleads`, is 20% off, or lacks an entry above its own detection limit or half
    its weakest entry.
    """
    found, norm = result.signal, np.linalg.norm(x.values)
    visible = min(result.detection_limit, np.abs(found.values).min(initial=np.inf) / 2)
    lacking = x.values[~np.isin(x.indices, found.indices)]
    return bool(
        misleads(result, x)
        or np.any(np.abs(lacking) > max(visible, 1e-9 * norm))
        or pl.distance(found, x) > 0.2 * norm
    )


def counterexample(n, a):
    """Two entries whose ten Prony readings are the same whatever `a` is."""
    w = np.exp(2j * np.pi * a / n)
    return pl.Sparse(n, [a, a + n // 2], [(1 - w) / 2, (1 + w) / 2])
