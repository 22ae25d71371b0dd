"""Two published solvers for real, sparse phase retrieval from Gaussian masks.

Both take masks with unit-variance entries, and amplitudes. They touch the whole matrix only where
they must, in single precision: once for the start, and once for each gradient.
"""

import numpy as np


def _largest(values, count):
    return np.argpartition(-np.abs(values), count - 1)[:count]


def _spectral_start(masks, amplitudes, k):
    """The k pixels with the largest marginals, and the leading eigenvector on them."""
    weights = (amplitudes**2).astype(np.float32)
    marginals = np.zeros(masks.shape[1], np.float32)
    for first in range(0, len(masks), 8):
        block = masks[first : first + 8]
        marginals += weights[first : first + 8] @ (block * block)
    support = _largest(marginals, k)
    columns = masks[:, support].astype(float)
    leading = np.linalg.eigh(columns.T @ (columns * weights[:, None]))[1][:, -1]
    return support, leading * np.sqrt(weights.mean()), columns


def _least_squares(columns, target):
    return np.linalg.solve(columns.T @ columns, columns.T @ target)


def _iterate(step, masks, amplitudes, k, iterations):
    support, values, columns = _spectral_start(masks, amplitudes, k)
    field = columns @ values
    for _ in range(iterations):
        before = field
        support, values, field = step(support, values, field, np.sign(field) * amplitudes)
        solved = np.linalg.norm(np.abs(field) - amplitudes) < 1e-9 * np.linalg.norm(amplitudes)
        if solved or np.allclose(field, before, rtol=0, atol=1e-9):
            break
    return support, values


def htp(masks, amplitudes, k, iterations=40):
    """Hard thresholding pursuit (Cai, Li, Lu and You, 2022)."""

    def step(support, values, field, target):
        x = (target - field).astype(np.float32) @ masks * (0.95 / len(masks))
        x[support] += values
        support = _largest(x, k)
        columns = masks[:, support].astype(float)
        values = _least_squares(columns, target)
        return support, values, columns @ values

    return _iterate(step, masks, amplitudes, k, iterations)


def copram(masks, amplitudes, k, iterations=40):
    """CoPRAM (Jagatap and Hegde, 2017), with one warm-started CoSaMP step for each set of signs."""

    def step(support, values, field, target):
        merged = np.union1d(support, _largest((target - field).astype(np.float32) @ masks, 2 * k))
        columns = masks[:, merged].astype(float)
        values = _least_squares(columns, target)
        kept = _largest(values, k)
        return merged[kept], values[kept], columns[:, kept] @ values[kept]

    return _iterate(step, masks, amplitudes, k, iterations)
