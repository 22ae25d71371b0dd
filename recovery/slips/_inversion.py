"""A detector whose output falls with light."""

import numpy as np

from phaseless.recovery.core import Readings, prepare
from phaseless.recovery.effects import Cause
from phaseless.recovery.slips._slip import Slip


def _turned_over(readings: Readings) -> Readings:
    """The stated noise is for the wrong levels."""
    y = np.fmax.reduce(readings.y) - np.where(readings.saturated, np.nan, readings.y)
    return prepare(len(y), y, None, None)._replace(dark_known=False)


INVERSION = Slip(
    Cause("an inverted detector", "check its polarity, and import with --invert", is_fatal=True),
    _turned_over,
)
