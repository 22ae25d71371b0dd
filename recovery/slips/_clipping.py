"""A detector that saturated without saying so."""

import numpy as np
from scipy.special import bdtrc

from phaseless.recovery.core import Readings, percent, thresholds
from phaseless.recovery.effects import Cause
from phaseless.recovery.slips._slip import Slip

_REMEDY = "shorten the exposure, or give the level with --saturation"
# A pile is this many standard deviations wide, and is held against this many such widths below it.
_PILE, _BELOW = 7.0, 3


def clipping(readings: Readings) -> Slip | None:
    """Bright readings grow rarer with their level. Clipped ones lie in a pile at the top."""
    if not (share := float(np.mean(_piled(readings)))):
        return None
    words = f"clipping of {percent(share)} of the readings"
    return Slip(Cause(words, _REMEDY, share=share), _as_lower_bounds, in_output=clipping)


def _as_lower_bounds(readings: Readings) -> Readings:
    return readings._replace(saturated=readings.saturated | _piled(readings))


def _piled(readings: Readings) -> np.ndarray:
    y = np.where(readings.exact, readings.y, -np.inf)
    top, best, least = max(float(y.max()), 0.0), np.zeros(len(y), bool), thresholds.FALSE_CAUSE**0.5
    noise = float(np.sqrt(readings.variance_at(top).min()))
    for width in [_PILE * noise] if readings.noise_known else top * np.logspace(-6, -1, 11):
        pile, near = y >= top - width, int(np.sum(y >= top - (1 + _BELOW) * width))
        chance = float(bdtrc(pile.sum() - 1, near, 1 / (1 + _BELOW)))
        if chance < least and width < top / 2:
            best, least = pile, chance
    return best
