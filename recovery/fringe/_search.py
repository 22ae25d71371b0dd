"""The compiled decoder: sense, peel, and sense again until nothing changes."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw
from phaseless.instrument.masks import kernel
from phaseless.instrument.masks.fringe import Shape
from phaseless.recovery._select import select
from phaseless.recovery.fringe._entries import Entries, bucket_sums, match, no_entries, remove
from phaseless.recovery.fringe._peel import doubt, peel
from phaseless.recovery.fringe._references import References, measure_references
from phaseless.recovery.fringe._sense import Sensed, sense

_ROUNDS = 25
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
    thorough: bool,
) -> Outcome:
    """Up to `most` entries. Unless `trust_law`, it gives up if there is more noise than that."""
    n, repetitions, buckets, slots = shape.n, shape.repetitions, shape.buckets, shape.slots
    y, present = y.copy(), 0
    for row in range(len(y)):
        y[row] = np.nan if saturated[row] else y[row]
        present += row < 3 * repetitions * buckets * slots and not np.isnan(y[row])
    references = measure_references(y, law, extra, repetitions, buckets * slots)
    is_understated = references.noise_scale > UNDERSTATED
    if is_understated:
        scale = references.noise_scale
        law, extra = (
            NoiseLaw(law.floor * scale, law.shot * scale, law.flicker * scale),
            extra * scale,
        )
    entries = no_entries(shape, most + most // 2 + 8)
    tail, turned = max(references.energy, 1e-3), np.zeros(repetitions)
    for round_ in range(_ROUNDS):
        sensed = sense(y, law, extra, references, bucket_sums(shape, entries), tail)
        if is_understated and not trust_law:
            break
        before = entries.values.copy()
        # The first round is the noisiest, so the beam waits unless nothing else works.
        changes = peel(shape, entries, sensed.residual, sensed.noise, round_ > 0, thorough)
        _keep_strongest(entries, sensed.residual, most)
        _adjust_references(references, turned, entries, sensed, tail)
        estimate, stderr = _unexplained(sensed)
        previous, tail = tail, max(estimate, _TAIL_ALLOWED * stderr, 1e-30)
        is_still = changes == 0 and _is_settled(entries, before, sensed, tail)
        is_full = entries.size[0] == most and tail > _STALLED * previous
        fits = sensed.chi2 < _GOOD_FIT * sensed.readings
        if round_ and (is_still or is_full) and (fits or previous / 2 < tail < 2 * previous):
            break
    doubt(entries, sensed.residual, sensed.noise, math.log(n) + _CONFIRMED)
    estimate, stderr = _unexplained(sensed)
    return Outcome(
        entries.indices[: entries.size[0]],
        entries.values[: entries.size[0]],
        sensed.noise,
        estimate,
        stderr,
        _count_loud(sensed),
        sensed.chi2,
        sensed.readings,
        present,
        references.noise_scale,
        references.values,
        sensed.balance,
        references.agree,
    )


@kernel
def _keep_strongest(entries: Entries, residual: np.ndarray, most: int) -> None:
    if entries.size[0] > most:
        magnitudes = np.abs(entries.values[: entries.size[0]])
        least = select(magnitudes.copy(), len(magnitudes) - most)
        for entry in range(len(magnitudes) - 1, -1, -1):
            if magnitudes[entry] <= least and entries.size[0] > most:
                remove(entries, residual, entry)


@kernel
def _adjust_references(
    references: References, turned: np.ndarray, entries: Entries, sensed: Sensed, tail: float
) -> None:
    """Turn each reference so that its repetition agrees with the entries, as far as the rows that
    measured its phase allow. `turned` adds up these turns."""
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
        turn = -(weight * pull + prior * turned[t]) / (weight * energy + prior)
        turned[t] += turn
        references.values[t] *= cmath.rect(1 + sensed.growth[t], turn)


@kernel
def _unexplained(sensed: Sensed) -> tuple[float, float]:
    """The energy in the residual beyond its noise, and its standard error if there were none."""
    repetitions, buckets, slots = sensed.residual.shape
    least, excess, information = sensed.noise.min(), 0.0, 0.0
    if not least < np.inf:
        return 0.0, 1.0
    for t in range(repetitions):
        if sensed.noise[t] < np.inf:
            energy = 0.0
            for value in sensed.residual[t].reshape(-1):
                energy += value.real**2 + value.imag**2
            weight = (least / sensed.noise[t]) ** 2
            excess += weight * (energy / slots - buckets * sensed.noise[t])
            information += weight
    return excess / information, least * math.sqrt(buckets / (slots * information))


@kernel
def _is_settled(entries: Entries, before: np.ndarray, sensed: Sensed, tail: float) -> bool:
    _, buckets, slots = sensed.residual.shape
    information, moved = 0.0, 0.0
    for noise in sensed.noise:
        information += slots / (noise + tail / buckets * (tail > 1e-9))
    for entry in range(entries.size[0]):
        moved += abs(entries.values[entry] - before[entry]) ** 2
    return moved * information <= _SETTLED * (entries.size[0] + 1)


@kernel
def _count_loud(sensed: Sensed) -> int:
    """The limit is Laurent and Massart's bound on the upper tail of χ²."""
    repetitions, buckets, slots = sensed.residual.shape
    rarity = math.log(repetitions * buckets) + _LOUD_LOG_ODDS
    limit, loud = _LOUD_SLACK * (slots + math.sqrt(2 * slots * rarity) + rarity), 0
    for t in range(repetitions):
        for bucket in range(buckets):
            energy = 0.0
            for value in sensed.residual[t, bucket]:
                energy += value.real**2 + value.imag**2
            loud += energy > limit * sensed.noise[t]
    return loud
