"""Following the source's power, by a monitor diode or by readings of a reference target."""

import numpy as np
from numpy.polynomial import chebyshev

from phaseless.calibration._estimates import Estimate, Findings

# Monitor readings that are averaged into the slow part of the power.
_WINDOW = 65
# The curve through the references has terms up to the last that is this many standard errors high,
# and up to this degree. A reference that is this many times as far off as most is left out.
_SIGNIFICANT, _HIGHEST_DEGREE, _OUTLIER = 3.0, 12, 8.0


def monitored_power(monitor: np.ndarray, level: float, weight: float) -> np.ndarray:
    """The relative power from a series of monitor readings, of whose fast part `weight` is real."""
    present = np.isfinite(monitor) & (monitor > 0)
    readings = np.where(present, monitor, 0).astype(np.float64) / level
    totals, counts = (np.r_[0, np.cumsum(each)] for each in (readings, present))
    at = np.arange(len(readings))
    low, high = np.maximum(at - _WINDOW // 2, 0), np.minimum(at + _WINDOW // 2 + 1, len(at))
    with np.errstate(invalid="ignore"):
        slow = (totals[high] - totals[low]) / (counts[high] - counts[low])
    return np.where(present, slow + weight * (readings - slow), slow)


def cycled_power(monitor: np.ndarray, level: float, weight: float) -> np.ndarray:
    """The same for (…, repeat) readings that were taken one repeat after another."""
    series = monitor.reshape(-1, monitor.shape[-1]).T
    return (
        monitored_power(series.ravel(), level, weight)
        .reshape(series.shape)
        .T.reshape(monitor.shape)
    )


def calibrate_monitor(monitor: np.ndarray, signal: np.ndarray, bright: np.ndarray) -> Findings:
    """The regression of bright flats on the monitor's fast changes gives their weight."""
    present = monitor[np.isfinite(monitor) & (monitor > 0)].astype(np.float64)
    if not present.size:
        return {"monitor_level": "the monitor has no positive readings"}
    level = float(present.mean())
    slow = cycled_power(monitor, level, 0.0)
    fast = (monitor / level / slow - 1)[bright]
    change = (signal / slow)[bright]
    change = change / np.nanmean(change, axis=1, keepdims=True) - 1
    usable = np.isfinite(fast + change)
    spread = float(np.sum(fast[usable] ** 2)) + 1e-12 * usable.sum()
    weight = float(np.sum((fast * change)[usable])) / spread
    stderr = float(np.std(change[usable])) / spread**0.5
    return {
        "monitor_level": Estimate(level, 0.0),
        "monitor_weight": Estimate(min(max(weight, 0), 1), stderr),
    }


def interleaved_power(references: np.ndarray, every: int, rows: int) -> tuple[np.ndarray, float]:
    """The relative power at each row, and the error of its mean, from a smooth curve through the
    references. They come before rows 0, `every`, 2·`every` and so on, and after the last."""
    places = 2 * np.r_[0:rows:every, rows] / rows - 1
    usable = np.isfinite(references)
    for _ in range(2):
        count = int(usable.sum())
        if not count:
            return np.full(rows, np.nan), 0.0
        terms = chebyshev.chebvander(places[usable], min(count // 3, _HIGHEST_DEGREE))
        basis, triangle = np.linalg.qr(terms)
        parts = basis.T @ references[usable]
        unexplained = np.sum((references[usable] - basis @ parts) ** 2)
        noise = np.sqrt(unexplained / max(count - len(parts), 1))
        degree = np.flatnonzero(np.abs(parts) >= min(_SIGNIFICANT * noise, abs(parts[0])))[-1] + 1
        curve = np.linalg.solve(triangle[:degree, :degree], parts[:degree])
        off = np.abs(references - chebyshev.chebval(places, curve))
        usable &= off <= _OUTLIER * np.median(off[usable]) + 1e-9
    return chebyshev.chebval((2 * np.arange(rows) + 1) / rows - 1, curve), float(noise / count**0.5)
