"""The paper's O(k²) route: a linear recurrence, its roots, and a Vandermonde solve."""

import numpy as np

# A discrepancy within this many times its rounding or noise is zero.
_ZERO = 30.0
_ROOT_ITERATIONS = 100


def shortest_recurrence(z: np.ndarray, most: int, noise: float) -> np.ndarray:
    """Berlekamp–Massey: c with c[0] = 1 and Σ c[i]·z[j − i] = 0, of order at most `most`."""
    current, previous = np.zeros((2, len(z) + 1), np.complex128)
    current[0] = previous[0] = 1
    order, shift, last_discrepancy = 0, 1, 1 + 0j
    for j in range(min(len(z), 2 * most)):
        discrepancy = current[: order + 1] @ z[j - order : j + 1][::-1]
        if abs(discrepancy) > _ZERO * noise * np.linalg.norm(current):
            corrected = current.copy()
            corrected[shift:] -= discrepancy / last_discrepancy * previous[:-shift]
            if 2 * order <= j:
                previous, order, shift, last_discrepancy = current, j + 1 - order, 0, discrepancy
            current = corrected
        shift += 1
    return current[: min(order, most) + 1]


def roots(polynomial: np.ndarray) -> np.ndarray:
    """All roots at once by Aberth's iteration, at O(k²) a step, starting on the unit circle."""
    degree = len(polynomial) - 1
    found = np.exp(2j * np.pi * (np.arange(degree) + 0.37) / max(degree, 1))
    slope = np.polyder(polynomial)
    with np.errstate(all="ignore"):
        for _ in range(_ROOT_ITERATIONS if degree else 0):
            newton = np.polyval(polynomial, found) / np.polyval(slope, found)
            gaps = found[:, None] - found
            np.fill_diagonal(gaps, np.inf)
            step = np.nan_to_num(newton / (1 - newton * np.sum(1 / gaps, axis=1)))
            found -= step
            if np.abs(step).max() < 1e-15:
                break
    return found


def solve_vandermonde(nodes: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """v with Σ_i v[i]·nodes[i]^j = moments[j] for distinct nodes, by Björck and Pereyra."""
    size = len(nodes)
    v = moments[:size].astype(np.complex128)
    for step in range(size - 1):
        v[step + 1 :] = v[step + 1 :] - nodes[step] * v[step:-1]
    for step in range(size - 2, -1, -1):
        v[step + 1 :] /= nodes[step + 1 :] - nodes[: size - step - 1]
        v[step:-1] = v[step:-1] - v[step + 1 :]
    return v
