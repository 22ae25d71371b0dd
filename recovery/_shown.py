"""Decoding when the masks that were shown are not quite the design's.

The fast decoders rely on the design's structure. So the readings are moved instead: the part of
them that the faults explain, for the signal found so far, is taken out, and the decoder runs again.
"""

from collections.abc import Callable

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse, sorted_sparse
from phaseless.recovery._distance import distance
from phaseless.recovery._fit import Fit, energy_of
from phaseless.recovery._readings import Readings
from phaseless.recovery._signs import settle_signs

_ROUNDS = 12
# The rounds end with one that moves the signal by less than this share of its error, or by less
# than its tail, among which weak entries come and go.
_SETTLED = 0.2
# A residual within this many standard deviations is taken as noise.
_NOISE = 5.0
_OPEN_SIGNS = "Under this wavefront, the readings do not settle every sign"


def decode_as_shown(
    shown: ShownMasks, decode: Callable[[Readings], Fit], readings: Readings
) -> Fit:
    """The fit in the scene. The decoder itself sees the scene times `shown.gains`."""
    fit = decode(readings)
    if not shown.keeps_structure:
        fit = _with_moved_readings(shown, decode, readings, fit)
    if shown.path.beam is None or not len(fit.indices):
        return fit
    gains, width = shown.gains(fit.indices), shown.shape[-1]
    corners = np.array([0, width - 1, shown.operator.n - width, shown.operator.n - 1])
    dimmest = float(np.abs(shown.gains(corners)).min())
    values = fit.values / gains
    # A tail is taken to be lit as the entries are.
    brightening = energy_of(values) / fit.energy
    return fit._replace(
        values=values,
        stderr=fit.stderr / np.abs(gains),
        detection_limit=fit.detection_limit / dimmest,
        tail_energy=fit.tail_energy * brightening,
        hidden_energy=fit.hidden_energy * brightening,
    )


def _with_moved_readings(
    shown: ShownMasks, decode: Callable[[Readings], Fit], readings: Readings, fit: Fit
) -> Fit:
    operator, background = shown.operator, fit.background
    readings = readings._replace(y=readings.y - background, dark_known=True)
    has_lost_phase = operator.is_real and shown.path.beam is not None
    for _ in range(_ROUNDS):
        if not len(fit.indices):
            return fit
        seen = Sparse(operator.n, fit.indices, fit.values)
        gains = shown.gains(seen.indices)
        scene, is_settled = sorted_sparse(seen.n, seen.indices, seen.values / gains), True
        if has_lost_phase:
            scene, is_settled = settle_signs(shown, readings, scene)
            seen = sorted_sparse(seen.n, seen.indices, scene.values * gains)
        fit = decode(_as_if_ideal(readings, shown.intensities(scene), operator.intensities(seen)))
        fit = fit._replace(background=background + fit.background)
        moved = distance(seen, Sparse(operator.n, fit.indices, fit.values))
        tail = 0.0 if fit.explained else max(fit.tail_energy, 0.0)
        if moved**2 <= _SETTLED**2 * np.sum(fit.stderr**2) + tail / 2:
            return fit if is_settled else fit._replace(rival=fit.rival or _OPEN_SIGNS)
    return fit._replace(explained=False, consistent=False)


def _as_if_ideal(readings: Readings, actual: np.ndarray, ideal: np.ndarray) -> Readings:
    """Put each residual from the `actual` prediction onto the `ideal` one.

    Noise keeps its size in standard deviations. A larger residual is light that is not yet
    explained, and keeps its size in amplitude.
    """
    deviation = (readings.y - actual) / np.sqrt(readings.variance_at(actual))
    as_noise = ideal + deviation * np.sqrt(readings.variance_at(ideal))
    as_light = (np.sqrt(ideal) + np.sqrt(np.maximum(readings.y, 0)) - np.sqrt(actual)) ** 2
    return readings._replace(y=np.where(np.abs(deviation) <= _NOISE, as_noise, as_light))
