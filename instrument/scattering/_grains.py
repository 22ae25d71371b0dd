"""Speckle grains of a finite width, on a camera's square pixels.

The field at two points a distance r apart has the correlation exp(−πr²/2w²). The integral of its
square, the coherence area, is then w², and we call w the grain's width. The correlation is a
product over y and x, so each axis is treated on its own.
"""

import numpy as np

# The work of `correlated` grows as the cube of the camera's side; this one takes seconds.
LONGEST_SIDE_PX = 4096
# A pixel's weakest modes are left out, up to this share of its light. Each mode takes as long to
# simulate as the first.
_NEGLECTED = 0.005
# Points across a pixel: enough for ten digits with the narrowest grains.
_NODES = 16


def pixel_mode_powers(grain_px: float) -> np.ndarray:
    """The powers of the independent speckles that a pixel adds up, over that of the strongest.

    They are the eigenvalues of the field's correlation over the pixel's area (its Karhunen–Loève
    expansion), found by Gauss–Legendre quadrature.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    kernel = _correlation(nodes / 2, grain_px) * np.sqrt(np.outer(weights, weights)) / 2
    along_a_side = np.linalg.eigvalsh(kernel)
    shares = np.sort(np.outer(along_a_side, along_a_side), axis=None)[::-1]
    return shares[: np.searchsorted(np.cumsum(shares), 1 - _NEGLECTED) + 1] / shares[0]


def correlated(matrix: np.ndarray, grain_px: float) -> np.ndarray:
    """Independent rows (*camera shape, n), mixed so that neighbours share their grains."""
    for axis, side in enumerate(matrix.shape[:-1]):
        values, vectors = np.linalg.eigh(_correlation(np.arange(side), grain_px))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        matrix = np.moveaxis(np.tensordot(root.astype(np.float32), matrix, (1, axis)), 0, axis)
    return np.ascontiguousarray(matrix)


def _correlation(positions_px: np.ndarray, grain_px: float) -> np.ndarray:
    return np.exp(-np.pi / 2 * (np.subtract.outer(positions_px, positions_px) / grain_px) ** 2)
