"""Plane waves on an aperture, written apart from the package."""

import numpy as np
from scipy.optimize import least_squares


def factors(shape, angles):
    return [
        np.exp(2j * np.pi * np.outer(each, np.arange(side)) / side)
        for side, each in zip(shape, np.transpose(angles), strict=True)
    ]


def field_of_waves(shape, angles, values):
    down, across = factors(shape, angles)
    return (down.T * values) @ across


def random_waves(shape, count, rng):
    """Angles, and amplitudes within 2:1."""
    angles = rng.uniform(-0.5, 0.5, (count, 2)) * shape * (np.array(shape) > 1)
    return angles, rng.uniform(1, 2, count) * np.exp(2j * np.pi * rng.random(count))


def angle_errors(shape, found, angles):
    """For each true wave, the nearest that was found, and how far off that is along each axis."""
    gaps = (found - angles[:, None] + np.divide(shape, 2)) % shape - np.divide(shape, 2)
    nearest = np.linalg.norm(gaps, axis=-1).argmin(axis=1)
    return nearest, gaps[np.arange(len(angles)), nearest]


def best_waves(field, start):
    """The angles and amplitudes that fit a known field best, near those of `start`."""

    def fit(angles):
        down, across = factors(field.shape, angles.reshape(-1, 2))
        columns = (down[:, :, None] * across[:, None]).reshape(len(down), -1).T
        values = np.linalg.lstsq(columns, field.ravel())[0]
        return values, (columns @ values - field.ravel()).view(float)

    angles = least_squares(lambda each: fit(each)[1], start.ravel(), max_nfev=30).x
    return angles.reshape(-1, 2), fit(angles)[0]


def angle_bound(fields, shape, angles, values, photons, read_noise_e=3.0):
    """The Cramér–Rao variances of the angles. `fields` gives the masks' fields for a picture."""
    y, x = (2j * np.pi * each / side for each, side in zip(np.indices(shape), shape, strict=True))
    waves = [field_of_waves(shape, [each], 1) for each in angles]
    own = np.column_stack([fields(each) for each in waves])
    tilted = [
        fields(v * ramp * each) for v, each in zip(values, waves, strict=True) for ramp in (y, x)
    ]
    field = own @ values
    scale = photons / np.mean(np.abs(field) ** 2)
    slopes = (
        2 * scale * field.conj()[:, None] * np.column_stack([*tilted, own, 1j * own[:, 1:]])
    ).real
    slopes[:, len(tilted)] = (2 * scale * field.conj() * own[:, 0] * np.sign(values[0])).real
    fisher = slopes.T @ (slopes / (scale * np.abs(field) ** 2 + read_noise_e**2)[:, None])
    return np.linalg.inv(fisher).diagonal()[: len(tilted)]
