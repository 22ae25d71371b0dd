"""Positions from Fourier coefficients, by the shift invariance of their Hankel matrix."""

import numpy as np
import scipy.linalg

# A singular value is signal when it is this many times what the noise alone would give.
_SIGNAL = 3.0


def find_poles(z: np.ndarray, most: int, noise: float) -> list[np.ndarray]:
    """Poles of the order that stands out from `noise`, and of the order `most`."""
    columns = len(z) // 2
    hankel = scipy.linalg.hankel(z[: len(z) - columns + 1], z[len(z) - columns :])
    basis, strengths, _ = np.linalg.svd(hankel, full_matrices=False)
    order = int(np.clip(np.sum(strengths > _SIGNAL * noise * len(z) ** 0.5), 1, most))
    return [
        np.linalg.eigvals(np.linalg.lstsq(basis[:-1, :each], basis[1:, :each])[0])
        for each in sorted({order, most})
    ]
