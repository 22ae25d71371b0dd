"""The compiled decoder: sense, peel, and sense again until nothing changes."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw
from phaseless.instrument.masks import kernel, subkernel
from phaseless.instrument.masks.fringe import Shape
from phaseless.recovery.core import select
from phaseless.recovery.fringe._entries import (
    Entries,
    bucket_energy,
    match,
    no_entries,
    remove,
    sum_buckets,
)
from phaseless.recovery.fringe._peel import drop_weak, new_scratch, peel
from phaseless.recovery.fringe._references import References, measure_references
from phaseless.recovery.fringe._sense import Buckets, empty_buckets, sense
from phaseless.recovery.fringe._triples import split_triples

_ROUNDS = 25
# The least prior variance in the first round, and in later ones, for readings of mean 1.
_LEAST_FIRST_TAIL, _LEAST_TAIL = 1e-3, 1e-30
# A smaller tail is what the last round left, and does not limit how well the values can settle.
_REAL_TAIL = 1e-9
# Log-likelihood beyond ln n that an entry needs to be returned.
_CONFIRMED = 8.0
# The triples' own estimate of the noise replaces the stated one beyond this ratio. It is a median
# of a small sample, so a lower ratio may be chance.
UNDERSTATED = 2.5
# The values have settled when a round moves them by this share of their variances.
_SETTLED = 0.05
# The next round's prior allows at least this many standard errors of a tail.
_TAIL_ALLOWED = 3.0
# With no room for more entries, the search ends when the tail keeps this share of its energy.
_STALLED = 0.9
# A reduced χ² below this ends the search even while the tail's estimate still moves.
_GOOD_FIT = 1.1
# A bucket is loud if noise of this many times the stated variance would reach its energy, in any
# bucket of the frame, with log-odds below minus the second number.
_LOUD_SLACK, _LOUD_LOG_ODDS = 1.2, 6.0


class Outcome(NamedTuple):
    indices: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    """The variance of a bucket's slot in each repetition, from the detector."""
    tail: float
    tail_stderr: float
    loud_buckets: int
    """Buckets that noise alone cannot account for."""
    chi2: float
    readings: int
    present: int
    """The readings that `chi2` counts, and those with the outliers."""
    noise_scale: float
    references: np.ndarray
    balance: float
    references_agree: bool


@kernel
def search(
    shape: Shape,
    y: np.ndarray,
    saturated: np.ndarray,
    law: NoiseLaw,
    extra: np.ndarray,
    most: int,
    trust_law: bool,
    is_wide: bool,
) -> Outcome:
    """Up to `most` entries. Unless `trust_law`, it gives up if there is more noise than that."""
    triples = split_triples(shape, y, saturated, extra)
    references = measure_references(triples, law)
    is_understated = references.noise_scale > UNDERSTATED
    noise_scale = references.noise_scale if is_understated else 1.0
    room = most + most // 2 + 8
    entries, scratch = no_entries(shape, room), new_scratch(shape, room, is_wide)
    buckets = empty_buckets(shape)
    residual, noise = buckets.residual, buckets.noise
    before, magnitudes = np.empty(room, np.complex128), np.empty(room)
    tail = max(references.energy, _LEAST_FIRST_TAIL)
    for round_ in range(_ROUNDS):
        sum_buckets(entries, residual)
        sensed = sense(triples, law, noise_scale, references, buckets, tail)
        if is_understated and not trust_law:
            break
        for entry in range(entries.size[0]):
            before[entry] = entries.values[entry]
        # The first round is the noisiest, so the beam waits unless nothing else works.
        changes = peel(shape, entries, residual, noise, scratch, round_ > 0)
        _keep_strongest(entries, residual, most, magnitudes)
        _adjust_references(references, entries, buckets)
        estimate, stderr = _unexplained(residual, noise)
        previous, tail = tail, max(estimate, max(_TAIL_ALLOWED * stderr, _LEAST_TAIL))
        is_still = changes == 0 and _is_settled(entries, before, residual, noise, tail)
        is_full = entries.size[0] == most and tail > _STALLED * previous
        fits = sensed.chi2 < _GOOD_FIT * sensed.readings
        if round_ and (is_still or is_full) and (fits or previous / 2 < tail < 2 * previous):
            break
    drop_weak(entries, residual, noise, math.log(shape.n) + _CONFIRMED)
    estimate, stderr = _unexplained(residual, noise)
    return Outcome(
        entries.indices[: entries.size[0]],
        entries.values[: entries.size[0]],
        noise,
        estimate,
        stderr,
        _count_loud(residual, noise),
        sensed.chi2,
        sensed.readings,
        triples.present,
        references.noise_scale,
        references.values,
        sensed.balance,
        references.agree,
    )


@subkernel
def _keep_strongest(
    entries: Entries, residual: np.ndarray, most: int, energies: np.ndarray
) -> None:
    values, count = entries.values, entries.size[0]
    if count > most:
        for entry in range(count):
            energies[entry] = values[entry].real ** 2 + values[entry].imag ** 2
        least = select(energies[:count], count - most)
        for entry in range(count - 1, -1, -1):
            is_weak = values[entry].real ** 2 + values[entry].imag ** 2 <= least
            if is_weak and entries.size[0] > most:
                remove(entries, residual, entry)


@subkernel
def _adjust_references(references: References, entries: Entries, sensed: Buckets) -> None:
    """Turn each reference so that its repetition agrees with the entries, as far as the rows that
    measured its phase allow."""
    _, values, buckets, steps, size = entries
    repetitions, _, slots = sensed.residual.shape
    for t in range(repetitions):
        pull, energy, spread = 0.0, 0.0, 0.0
        for entry in range(size[0]):
            mean, left = match(sensed.residual, buckets, steps, entry, t)
            pull += (mean * values[entry].conjugate()).imag
            energy += values[entry].real ** 2 + values[entry].imag ** 2
            spread += left
        weight = 2 * slots / max(sensed.noise[t], spread / (slots * max(size[0], 1)))
        prior = 1 / references.phase_variances[t]
        turn = -(weight * pull + prior * references.turned[t]) / (weight * energy + prior)
        references.turned[t] += turn
        references.values[t] *= complex(math.cos(turn), math.sin(turn)) * (1 + sensed.growth[t])


@subkernel
def _unexplained(residual: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """The energy in the residual beyond its noise, and its standard error if there were none."""
    repetitions, buckets, slots = residual.shape
    least, excess, information = np.inf, 0.0, 0.0
    for t in range(repetitions):
        least = min(least, noise[t])
    if not least < np.inf:
        return 0.0, 1.0
    for t in range(repetitions):
        if noise[t] < np.inf:
            energy = 0.0
            for bucket in range(buckets):
                energy += bucket_energy(residual, t, bucket)
            weight = (least / noise[t]) ** 2
            excess += weight * (energy / slots - buckets * noise[t])
            information += weight
    return excess / information, least * math.sqrt(buckets / (slots * information))


@subkernel
def _is_settled(
    entries: Entries, before: np.ndarray, residual: np.ndarray, noise: np.ndarray, tail: float
) -> bool:
    repetitions, buckets, slots = residual.shape
    information, moved = 0.0, 0.0
    for t in range(repetitions):
        information += slots / (noise[t] + tail / buckets * (tail > _REAL_TAIL))
    for entry in range(entries.size[0]):
        step = entries.values[entry] - before[entry]
        moved += step.real**2 + step.imag**2
    return moved * information <= _SETTLED * (entries.size[0] + 1)


@subkernel
def _count_loud(residual: np.ndarray, noise: np.ndarray) -> int:
    """The limit is Laurent and Massart's bound on the upper tail of χ²."""
    repetitions, buckets, slots = residual.shape
    rarity = math.log(repetitions * buckets) + _LOUD_LOG_ODDS
    limit, loud = _LOUD_SLACK * (slots + math.sqrt(2 * slots * rarity) + rarity), 0
    for t in range(repetitions):
        for bucket in range(buckets):
            loud += bucket_energy(residual, t, bucket) > limit * noise[t]
    return loud
