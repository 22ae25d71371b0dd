"""Decoding when the masks that were shown are not quite the design's.

The fast decoders rely on the design's structure. So the readings are moved instead: the part of
them that the faults explain, for the signal found so far, is taken out, and the decoder runs again.
"""

from collections.abc import Callable

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse, sorted_sparse
from phaseless.recovery._distance import distance
from phaseless.recovery._readings import Readings
from phaseless.recovery._verdict import Fit

_ROUNDS = 12
# The rounds end with one that moves the signal by less than this share of its error, or by less
# than its tail, among which weak entries come and go.
_SETTLED = 0.2
# A residual within this many standard deviations is taken as noise.
_NOISE = 5.0


def decode_as_shown(
    shown: ShownMasks, readings: Readings, decode: Callable[[Readings], Fit]
) -> Fit:
    """The fit's values are those of the scene times `shown.gains`."""
    fit, operator = decode(readings), shown.operator
    if shown.keeps_structure:
        return fit
    for _ in range(_ROUNDS):
        if not len(fit.indices):
            return fit
        signal = Sparse(operator.n, fit.indices, fit.values)
        scene = sorted_sparse(signal.n, signal.indices, signal.values / shown.gains(signal.indices))
        actual, ideal = shown.intensities(scene), operator.intensities(signal)
        readings = readings._replace(y=readings.y - fit.background, dark_known=True)
        fit = decode(_as_if_ideal(readings, actual, ideal))
        moved = distance(signal, Sparse(operator.n, fit.indices, fit.values))
        tail = 0.0 if fit.explained else max(fit.tail_energy, 0.0)
        if moved**2 <= _SETTLED**2 * np.sum(fit.stderr**2) + tail / 2:
            return fit
    return fit._replace(explained=False)


def _as_if_ideal(readings: Readings, actual: np.ndarray, ideal: np.ndarray) -> Readings:
    """Put each residual from the `actual` prediction onto the `ideal` one.

    Noise keeps its size in standard deviations. A larger residual is light that is not yet
    explained, and keeps its size in amplitude.
    """
    deviation = (readings.y - actual) / np.sqrt(readings.variance_at(actual))
    as_noise = ideal + deviation * np.sqrt(readings.variance_at(ideal))
    as_light = (np.sqrt(ideal) + np.sqrt(np.maximum(readings.y, 0)) - np.sqrt(actual)) ** 2
    return readings._replace(y=np.where(np.abs(deviation) <= _NOISE, as_noise, as_light))
