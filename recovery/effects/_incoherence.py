"""A second field that adds in intensity: the other polarisation, or another speckle in a pixel."""

import numpy as np

from phaseless.recovery.core import percent
from phaseless.recovery.effects._effect import Cause

INCOHERENCE = "incoherence"
_REMEDY = "use one coherent source, a polariser, and pixels or a pinhole smaller than a speckle"


def incoherence(share: float, stderr: float) -> Cause:
    """For a second part with this share of the light."""
    words = (
        f"{percent(share)} of incoherent light, which does not interfere (another polarisation, "
        "speckle or wavelength)"
    )
    # A speckle's intensity varies by its mean.
    return Cause(
        words, _REMEDY, INCOHERENCE, share, stderr, share**2 / (share**2 + (1 - share) ** 2)
    )


def likeliest_part(columns: np.ndarray, pulls: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The values whose light, if it were added, would best follow the weighted residuals."""
    matched = (columns.conj().T * pulls) @ columns
    direction = np.linalg.eigh(matched)[1][:, -1]
    light = np.abs(columns @ direction) ** 2
    return direction * np.sqrt(max(light @ pulls, 0.0) / (light**2 @ weights + 1e-300))


def strongest_mode(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orthogonal pair with the same readings: the stronger first, in the first's phase."""
    mixing = np.linalg.svd(parts := np.array([first, second]), full_matrices=False)[0]
    strong, weak = (mixing * np.sign(mixing[0].conj() + 1e-300)).conj().T @ parts
    return strong, weak
