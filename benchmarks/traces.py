"""Simulated traces from a recorder with a clock of its own."""

import numpy as np


def free_running(light, period, start, rng, photons=1e3, trigger="pulse"):
    """(sample, 2): the signal and a trigger. Each sample is the mean over its own time."""
    starts = start + period * np.arange(len(light) + 1)
    times = np.arange(int(starts[-1] + rng.uniform(40, 400)))
    collected = np.interp(
        np.r_[times - 0.5, times[-1] + 0.5], starts, np.r_[0, np.cumsum(light) * period]
    )
    scale = photons / light.mean()
    signal = (rng.poisson(np.diff(collected) * scale) + rng.normal(0, 3, len(times))) / scale
    masks = (times - start) / period
    is_high = {
        "pulse": masks % 1 < 0.3,
        "square": masks % 1 < 0.5,
        "toggle": masks % 2 < 1,
        "frame": masks < 2,
    }
    is_high = is_high[trigger] & (masks >= 0) & (masks < len(light))
    return np.column_stack([signal, 5 * is_high + rng.normal(0, 0.05, len(times))])
