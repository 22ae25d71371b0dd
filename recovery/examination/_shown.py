"""Decoding when the masks that were shown are not quite the design's.

The fast decoders rely on the design's structure. So the readings are moved instead: the part of
them that the faults explain, for the signal found so far, is taken out, and the decoder runs again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse, sorted_sparse
from phaseless.recovery.core import Fit, Readings, Search, distance, energy_of
from phaseless.recovery.examination._signs import settle_signs
from phaseless.recovery.model import Unknowns

_ROUNDS = 12
# The rounds end with one that moves the signal by less than this share of its error, or by less
# than its tail, among which weak entries come and go.
_SETTLED = 0.25
# A residual within this many standard deviations is taken as noise.
_NOISE = 5.0
_OPEN_SIGNS = "Under this wavefront, the readings do not settle every sign"


def decode_as_shown(unknowns: Unknowns, outputs: Sequence[Readings], search: Search) -> list[Fit]:
    """The fits in the scene. The decoder itself sees the scene times `shown.gains`."""
    shown, fits = unknowns.shown, unknowns.search(outputs, search) if outputs else []
    if not shown.keeps_structure:
        fits = _with_moved_readings(unknowns, search, outputs, fits)
    return [in_scene(shown, each) for each in fits]


def in_scene(shown: ShownMasks, fit: Fit) -> Fit:
    if shown.path.beam is None or not fit.values.any():
        return fit
    gains = shown.gains(fit.indices)
    powers = gains.real**2 + gains.imag**2
    if len(gains) == shown.operator.n:
        # A dense field's pixel that gets too little light to be measured is like any other.
        powers = np.maximum(powers, fit.stderr**2 * powers.sum() / fit.energy)
    powers = powers + 1e-300
    values = fit.values * gains.conj() / powers
    # A tail is taken to be lit as the entries are.
    brightening = energy_of(values) / fit.energy
    return fit._replace(
        values=values,
        second=None if fit.second is None else fit.second * gains.conj() / powers,
        stderr=fit.stderr / np.sqrt(powers),
        detection_limit=fit.detection_limit / shown.least_gain if shown.least_gain else math.inf,
        tail_energy=fit.tail_energy * brightening,
        hidden_energy=fit.hidden_energy * brightening,
    )


def _with_moved_readings(
    unknowns: Unknowns, search: Search, outputs: Sequence[Readings], fits: list[Fit]
) -> list[Fit]:
    shown = unknowns.shown
    operator, backgrounds = shown.operator, [each.background for each in fits]
    outputs = [
        each._replace(y=each.y - background, dark_known=True)
        for each, background in zip(outputs, backgrounds, strict=True)
    ]
    pending = list(range(len(fits)))
    for _ in range(_ROUNDS):
        if not (numbers := [at for at in pending if len(fits[at].indices)]):
            return fits
        guesses = [_guess(shown, outputs[at], fits[at]) for at in numbers]
        actual = shown.all_intensities([each.scene for each in guesses])
        moved = [
            as_if_ideal(outputs[at], light, operator.intensities(guess.seen))
            for at, guess, light in zip(numbers, guesses, actual, strict=True)
        ]
        pending, again = [], search._replace(starts=[fits[at].held_out for at in numbers])
        for at, guess, fit in zip(numbers, guesses, unknowns.search(moved, again), strict=True):
            rival = fit.rival or ("" if guess.signs_settled else _OPEN_SIGNS)
            fits[at] = fit._replace(background=backgrounds[at] + fit.background, rival=rival)
            tail = 0.0 if fit.explained else max(fit.tail_energy, 0.0)
            step = distance(guess.seen, fit.scene(operator.n))
            if step**2 > _SETTLED**2 * energy_of(fit.stderr) + tail / 2:
                pending.append(at)
    for at in pending:
        fits[at] = fits[at]._replace(explained=False, consistent=False)
    return fits


class _Guess(NamedTuple):
    scene: Sparse
    seen: Sparse
    """The scene as the decoder sees it."""
    signs_settled: bool


def _guess(shown: ShownMasks, readings: Readings, fit: Fit) -> _Guess:
    seen = fit.scene(shown.operator.n)
    gains = shown.gains(seen.indices)
    scene = sorted_sparse(seen.n, seen.indices, seen.values / gains)
    if not (shown.operator.is_real and shown.path.beam is not None):
        return _Guess(scene, seen, True)
    scene, is_settled = settle_signs(shown, readings, scene)
    return _Guess(scene, sorted_sparse(seen.n, seen.indices, scene.values * gains), is_settled)


def as_if_ideal(readings: Readings, actual: np.ndarray, ideal: np.ndarray) -> Readings:
    """Put each residual from the `actual` prediction onto the `ideal` one.

    Noise keeps its size in standard deviations. A larger residual is light that is not yet
    explained, and keeps its size in amplitude.
    """
    deviation = (readings.y - actual) / np.sqrt(readings.variance_at(actual))
    as_noise = ideal + deviation * np.sqrt(readings.variance_at(ideal))
    as_light = (np.sqrt(ideal) + np.sqrt(np.maximum(readings.y, 0)) - np.sqrt(actual)) ** 2
    return readings._replace(y=np.where(np.abs(deviation) <= _NOISE, as_noise, as_light))
