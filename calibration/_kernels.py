"""Converting counts in one pass. A dozen NumPy calls would make threads queue for the GIL."""

import numpy as np

from phaseless.datasets._schema import Flag
from phaseless.instrument.masks._jit import kernel

_SATURATED, _MISSING = Flag.SATURATED.value, Flag.MISSING.value


@kernel
def to_intensities(
    counts: np.ndarray,
    flags: np.ndarray,
    response: tuple[float, float, float],
    terms: np.ndarray,
    noise: tuple[float, float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Intensities, their variances, and which are saturated."""
    dark_dn, trusted_dn, dn_per_intensity = response
    values, variances = np.empty(len(counts)), np.empty(len(counts))
    saturated = np.empty(len(counts), np.bool_)
    for at in range(len(counts)):
        signal = counts[at] - dark_dn
        saturated[at] = flags[at] & _SATURATED > 0 or signal >= trusted_dn
        if flags[at] & _MISSING or not np.isfinite(signal):
            values[at] = variances[at] = np.nan
            continue
        signal, bend = min(signal, trusted_dn), 0.0
        for power in range(len(terms) - 1, -1, -1):
            bend = (bend + terms[power]) * signal
        signal /= 1 + bend
        lit = max(signal, 0.0)
        values[at] = signal / dn_per_intensity
        variances[at] = (noise[0] + lit * (noise[1] + lit * noise[2])) / dn_per_intensity**2
    return values, variances, saturated
