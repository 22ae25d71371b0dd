"""The detectors' hot loops."""

import numpy as np

from phaseless.instrument._random import normal_block, poisson_block, stream_key
from phaseless.instrument.masks._hash import combine
from phaseless.instrument.masks._jit import kernel

# Far past any well; beyond it the samplers lose precision.
_BRIGHTEST_E = 1e13
# Readings that go through each stage together, within the fastest cache.
_BLOCK = 1024
_SHOT, _READ = 0, 1


@kernel
def read_analog(
    signal_e: np.ndarray,
    dark_e: float,
    full_well_e: float,
    read_noise_e: float,
    gain_dn_per_e: float,
    offset_dn: float,
    top_dn: float,
    stream: np.ndarray,
) -> np.ndarray:
    """Shot noise, the well, read noise, gain, offset and the ADC, in one pass."""
    key = stream_key(stream)
    counts = np.empty(len(signal_e), np.int32)
    for first in range(0, len(signal_e), _BLOCK):
        means = signal_e[first : first + _BLOCK].copy()
        for at in range(len(means)):
            means[at] = min(means[at] + dark_e, _BRIGHTEST_E)
        electrons = poisson_block(means, combine(key, _SHOT), first)
        noise = normal_block(len(means), combine(key, _READ), first)
        block = counts[first:]
        for at in range(len(means)):
            output_e = min(electrons[at], full_well_e) + read_noise_e * noise[at]
            block[at] = min(max(output_e * gain_dn_per_e + offset_dn + 0.5, 0.0), top_dn)
    return counts
