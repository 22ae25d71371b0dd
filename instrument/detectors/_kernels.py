"""The detectors' hot loops."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument._random import (
    gamma,
    normal_block,
    poisson_block,
    start_of,
    stream_key,
    uniform,
)
from phaseless.instrument.masks import Word, combine, kernel, subkernel

# Far past any well; beyond it the samplers lose precision.
_BRIGHTEST_E = 1e13
_LARGEST_COUNT = 2.0**31 - 1
# Readings that go through each stage together, within the fastest cache.
_BLOCK = 1024
_SHOT, _READ, _REGISTER = np.arange(3)


class Well(NamedTuple):
    multiplication: float
    full_well_e: float
    nonlinearity: float


class Amplifier(NamedTuple):
    read_noise_e: float
    gain_dn_per_e: float
    offset_dn: float
    top_dn: float


@kernel
def read_analog(
    signal_e: np.ndarray,
    dark_e: float,
    bias_e: np.ndarray,
    well: Well,
    amplifier: Amplifier,
    stream: np.ndarray,
) -> np.ndarray:
    """Shot noise, multiplication, the well, read noise, gain, offset and the ADC."""
    multiplication, full_well_e, nonlinearity = well
    read_noise_e, gain_dn_per_e, offset_dn, top_dn = amplifier
    key, loss = stream_key(stream), nonlinearity / full_well_e
    counts = np.empty(len(signal_e), np.int32)
    for first in range(0, len(signal_e), _BLOCK):
        light = signal_e[first : first + _BLOCK]
        means = np.empty(len(light))
        for at in range(len(means)):
            means[at] = min(light[at] + dark_e, _BRIGHTEST_E)
        electrons = poisson_block(means, combine(key, _SHOT), first)
        if multiplication > 1:
            for at in range(len(means)):
                state = start_of(combine(key, _REGISTER), first + at)
                # Each electron becomes G on average, with the variance G·(G − 1).
                shape = electrons[at] * multiplication / (multiplication - 1)
                electrons[at] = (multiplication - 1) * gamma(shape, state)[0]
        noise_e = normal_block(len(means), combine(key, _READ), first)
        for at in range(len(means)):
            noise_e[at] *= read_noise_e
        if len(bias_e) > 1 or bias_e[0]:
            for at in range(len(means)):
                noise_e[at] += bias_e[(first + at) % len(bias_e)]
        block = counts[first:]
        for at in range(len(means)):
            held = min(electrons[at], full_well_e)
            level = (held * (1 - loss * held) + noise_e[at]) * gain_dn_per_e + offset_dn
            block[at] = min(max(level + 0.5, 0.0), top_dn)
    return counts


@kernel
def count_photons(means: np.ndarray, dead_share: float, stream: np.ndarray) -> np.ndarray:
    """A non-paralysable counter, whose dead time is `dead_share` of the exposure."""
    key, counts = stream_key(stream), np.empty(len(means), np.int32)
    arrivals = poisson_block(np.minimum(means, _BRIGHTEST_E), key, 0) if dead_share == 0 else means
    for at in range(len(means)):
        count = _count(means[at], dead_share, start_of(key, at)) if dead_share else arrivals[at]
        counts[at] = min(count, _LARGEST_COUNT)
    return counts


@subkernel
def _count(mean: float, dead_share: float, state: Word) -> float:
    """Wait for counts in batches that are all but certain to fit, and then one at a time."""
    if not mean > 0:
        return 0.0
    cycle = 1 / mean + dead_share
    # The counter may still be dead from before the exposure, as in a steady stream.
    draw, state = uniform(state)
    left, count = 1 - max(draw * cycle - 1 / mean, 0.0), 0.0
    while True:
        expected = max(left, 0.0) / cycle
        batch = max(np.floor(expected - 7 * math.sqrt(expected)), 1.0)
        waiting, state = gamma(batch, state)
        left -= waiting / mean + (batch - 1) * dead_share
        if left < 0:
            return count + batch - 1
        left, count = left - dead_share, count + batch
