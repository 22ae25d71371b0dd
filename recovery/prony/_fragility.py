"""Error bars that allow for the faults which a few structured readings can hardly show.

Under Fourier masks, a little stray or incoherent light can look almost like a change of the values.
χ² then stays in bounds while the values are far off.
"""

import numpy as np

from phaseless.recovery.core import Readings, by_parts, covariance_root, thresholds


def guarded_errors(
    masks: np.ndarray, readings: Readings, values: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The values' errors, and whether none of the faults shows.

    A fault's pattern splits into a part that moves the values and a part that shows. An error is
    the Cramér–Rao bound or, if that is larger, the move that goes with one standard error of
    showing.
    """
    field, derivative = masks @ values, by_parts(masks, values)
    root = covariance_root(field, derivative, readings, values)
    variances = np.sum(root**2, axis=1).reshape(2, -1).sum(axis=0)
    if not np.isfinite(variances).all():
        return np.sqrt(variances), True
    intensity = field.real**2 + field.imag**2
    weights = readings.exact / np.sqrt(readings.variance_at(intensity))
    tangent = (2 * (weights * field.conj())[:, None] * derivative).real @ root
    patterns = weights[:, None] * _patterns(masks * values, field)
    absorbed = tangent.T @ patterns
    showing = patterns - tangent @ absorbed
    sizes = np.linalg.norm(showing, axis=0)
    # A pattern that no reading can show at all is another name for a different signal.
    sizes[sizes <= 1e-6 * np.linalg.norm(patterns, axis=0)] = np.inf
    moves = ((root @ absorbed / sizes) ** 2).reshape(2, len(values), -1).sum(axis=0)
    heights = np.nan_to_num(weights * (readings.y - intensity)) @ showing / sizes
    return np.sqrt(np.maximum(variances, moves.max(axis=1))), bool(
        np.abs(heights).max() < thresholds.SIGMAS
    )


def _patterns(parts: np.ndarray, field: np.ndarray) -> np.ndarray:
    """A background, a stray field, and each entry's loss of coherence or steady turn of phase."""
    interference = parts * (field[:, None] - parts).conj()
    times = np.linspace(-1, 1, len(field))[:, None]
    stray = np.exp(1j * np.pi * np.arange(4) / 4) * field[:, None]
    return np.column_stack(
        [np.ones(len(field)), stray.real, interference.real, times * interference.imag]
    )
