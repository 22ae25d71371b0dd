"""Converting counts in one pass. A dozen NumPy calls would make threads queue for the GIL."""

from typing import NamedTuple

import numpy as np

from phaseless.calibration.detector import NoiseLaw, linearised, noise_variance
from phaseless.datasets import Flag
from phaseless.instrument.masks import kernel

_SATURATED, _MISSING = Flag.SATURATED.value, Flag.MISSING.value


class Scaling(NamedTuple):
    dark_dn: float
    trusted_dn: float
    dn_per_intensity: float


@kernel
def to_intensities(
    counts: np.ndarray,
    flags: np.ndarray,
    scaling: Scaling,
    terms: np.ndarray,
    noise: NoiseLaw,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Intensities, their variances, and which are saturated."""
    dark_dn, trusted_dn, dn_per_intensity = scaling
    values, variances = np.empty(len(counts)), np.empty(len(counts))
    saturated = np.empty(len(counts), np.bool_)
    for at in range(len(counts)):
        signal = counts[at] - dark_dn
        saturated[at] = flags[at] & _SATURATED > 0 or signal >= trusted_dn
        if flags[at] & _MISSING or not np.isfinite(signal):
            values[at] = variances[at] = np.nan
            continue
        signal = linearised(min(signal, trusted_dn), terms)
        values[at] = signal / dn_per_intensity
        variances[at] = noise_variance(noise, max(signal, 0.0)) / dn_per_intensity**2
    return values, variances, saturated
