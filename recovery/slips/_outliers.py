"""Single readings that say nothing of their mask: spikes, a blank display, or stale pictures."""

import numpy as np

from phaseless.recovery.core import percent, thresholds
from phaseless.recovery.effects import Cause

UNKNOWN_OUTLIERS = "check for spikes and dropped pictures"
"""The remedy for outliers that have nothing in common, and may be a part of the signal."""
# A standard deviation, over the median absolute deviation.
_FROM_MEDIAN = 1.4826


def outliers(y: np.ndarray, is_outlier: np.ndarray, noise: np.ndarray) -> Cause:
    """What most of them have in common, given each reading's standard deviation."""
    share, rows = float(is_outlier.mean()), np.flatnonzero(is_outlier)
    amount, near = (
        f"{percent(share)} of the readings",
        thresholds.SIGMAS / _FROM_MEDIAN * noise[rows],
    )

    def mostly(values: np.ndarray | float) -> bool:
        count = np.count_nonzero(np.abs(y[rows] - values) < near)
        return bool(count > max(len(rows) / 2, 2))

    if mostly(np.nanmax(y)):
        return Cause(f"clipping of {amount}", "shorten the exposure", share=share)
    if mostly(y[rows - 1]):
        words = f"a stale picture in {amount}, which repeat the one before"
        return Cause(words, "wait longer after each mask, and flush the camera", share=share)
    if mostly(np.median(y[rows])):
        words = f"a blank display in {amount}, which are all alike"
        return Cause(words, "check that every mask reaches the modulator", share=share)
    return Cause(f"an outlier in {amount}", UNKNOWN_OUTLIERS, share=share)
