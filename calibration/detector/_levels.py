"""Mean and variance of readings that were repeated at one light level."""

from typing import NamedTuple

import numpy as np

from phaseless.datasets import Flag, Record

# Variances are taken within blocks this long, so that slow drift does not count as noise.
_BLOCK = 16
# A reading this many robust deviations from its level's median is a spike. It is far out, because
# Poisson and multiplication noise have long tails of their own.
_SPIKE_DEVIATIONS = 12.0


class Levels(NamedTuple):
    """One entry for each level."""

    mean: np.ndarray
    variance: np.ndarray
    variance_stderr: np.ndarray
    readings: np.ndarray

    @property
    def mean_stderr(self) -> np.ndarray:
        return np.sqrt(self.variance / np.maximum(self.readings, 1))

    def select(self, chosen: np.ndarray | slice) -> "Levels":
        return Levels(*(each[chosen] for each in self))


def usable_readings(group: Record, name: str) -> np.ndarray:
    """Counts as (level, repeat) floats, with NaN for missing readings and spikes."""
    counts = np.where(group[f"{name}_flags"] & Flag.MISSING, np.nan, group[name])
    readings = counts.reshape(-1, counts.shape[-1])
    for level in readings:
        sample = np.sort(level[np.isfinite(level)][:4096])
        if sample.size:
            low, middle, high = sample[
                [len(sample) // 20, len(sample) // 2, -1 - len(sample) // 20]
            ]
            # Counts that are nearly all equal may still differ by a step.
            spread = max((high - low) / 3.3, float(np.all(sample % 1 == 0)))
            level[~(np.abs(level - middle) <= _SPIKE_DEVIATIONS * spread)] = np.nan
    return readings


def level_statistics(readings: np.ndarray) -> Levels:
    """Statistics along the last axis. A level with too few readings has none."""
    block = min(_BLOCK, readings.shape[1])
    blocks = readings[:, : readings.shape[1] // block * block].reshape(len(readings), -1, block)
    present = np.isfinite(blocks)
    sizes = present.sum(axis=2)
    sums = np.where(present, blocks, 0.0).sum(axis=2)
    squares = np.where(present, blocks - (sums / np.maximum(sizes, 1))[..., None], 0.0) ** 2
    count = np.maximum(sizes.sum(axis=1), 1)
    freedom = np.maximum(sizes - 1, 0).sum(axis=1)
    variance = squares.sum(axis=(1, 2)) / np.maximum(freedom, 1)
    second, fourth = squares.sum(axis=(1, 2)) / count, (squares**2).sum(axis=(1, 2)) / count
    kurtosis = np.maximum(fourth / np.maximum(second**2, np.finfo(float).tiny), 3.0)
    stderr = variance * np.sqrt((kurtosis - 1) / np.maximum(freedom, 1))
    return Levels(sums.sum(axis=1) / count, variance, stderr, np.where(freedom > 1, count, 0))
