"""Measuring each repetition's reference r = ρ·x, and finding readings that contradict it.

A triple is the three readings of one mask, whose field is a. It gives the cross term
c = conj(r)·a and the total s = |r|² + |a|², so |c|² − s·|r|² + |r|⁴ vanishes whatever the signal
is. Every triple thus measures the power p = |r|², and shows a spike or the true level of noise.
"""

import math
from typing import NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import kernel
from phaseless.instrument.masks.fringe import SHIFTS
from phaseless.recovery._select import select

# Triples whose roots are tried as a first |r|², and triples that judge them.
_GUESSES, _JUDGES = 3, 12
# Triples from which the level of noise is taken.
_NOISE_SAMPLE = 160
MEDIAN_OF_CHI2 = 0.455
"""The median of the square of a standard normal number."""
# A triple that is this many variances off holds a spike.
_SPIKE = 30.0
# The information on a phase that nothing has measured: the inverse of the variance π²/3.
_UNIFORM_PHASE = 0.3


class References(NamedTuple):
    values: np.ndarray
    phase_variances: np.ndarray
    usable: np.ndarray
    """For each triple: false if it holds a spike."""
    noise_scale: float
    """The triples' disagreement, over what their variances predict."""
    energy: float
    """The mean |a|², which is the signal's energy."""
    agree: bool
    """Whether most references' own readings are what the triples make them."""


@kernel
def measure_references(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, repetitions: int, triples: int
) -> References:
    """`y` is NaN where missing or saturated; each repetition has `triples` triples."""
    first = 3 * repetitions * triples
    powers = np.empty(repetitions)
    for t in range(repetitions):
        powers[t] = _first_power(y[3 * t * triples : 3 * (t + 1) * triples], y[first + t])
    usable, scale, energy = np.ones(repetitions * triples, np.bool_), 1.0, 0.0
    for _ in range(3):
        scale = _noise_scale(y, law, extra, powers, triples)
        energy, moved = _refine_powers(y, law, extra, powers, usable, max(scale, 1.0))
        if moved < 4:
            break
    values, variances = _link_phases(y[first:], law, extra[first:], powers, max(scale, 1.0))
    agreeing = 0
    for t in range(repetitions):
        variance = noise_variance(law, powers[t]) + extra[first + t]
        agreeing += (y[first + t] - powers[t]) ** 2 <= _SPIKE * variance
    return References(values, variances, usable, scale, energy, 2 * agreeing > repetitions)


@kernel
def demodulate(y0: float, y1: float, y2: float) -> tuple[complex, float]:
    """The cross term and the total of one triple."""
    cross = complex((2 * y0 - y1 - y2) * (2 / 3), (y2 - y1) * (2 / math.sqrt(3)))
    return cross, (y0 + y1 + y2) * (4 / 3)


@kernel
def _mismatch(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, row: int, power: float
) -> tuple[float, float, float]:
    """A triple's |c|² − s·p + p² less its bias from noise, the variance of that, and s."""
    cross, total = demodulate(y[row], y[row + 1], y[row + 2])
    spread, bias = 0.0, 0.0
    for shift in range(3):
        variance = noise_variance(law, max(y[row + shift], 0.0)) + extra[row + shift]
        slope = 2 * (cross * SHIFTS[shift]).real - power
        spread += slope * slope * variance * (16 / 9)
        bias += variance * (16 / 9)
    mismatch = cross.real**2 + cross.imag**2 - bias - power * (total - power)
    return mismatch, spread + bias * bias + 1e-30 * total**4, total


@kernel
def _first_power(y: np.ndarray, direct: float) -> float:
    """The best of the reference's own reading and the roots of a few triples."""
    triples = len(y) // 3
    best, best_score, tried = 0.0, np.inf, 0
    for at in range(-1, triples):
        if at < 0:
            guesses = (direct, direct)
        else:
            cross, total = demodulate(y[3 * at], y[3 * at + 1], y[3 * at + 2])
            gap = math.sqrt(max(total**2 / 4 - cross.real**2 - cross.imag**2, 0.0))
            guesses = (total / 2 - gap, total / 2 + gap)
            tried += not np.isnan(total)
        for guess in guesses:
            score = _disagreement(y, guess) if guess > 0 else np.inf
            # A double root is inexact, so the direct reading gives way only to a clearly better.
            if score < best_score / 2 - 1e-6:
                best, best_score = guess, score
        if tried == _GUESSES:
            break
    return best


@kernel
def _disagreement(y: np.ndarray, power: float) -> float:
    """How badly some triples fit this power. Square roots keep one bad triple from deciding."""
    score, judges = 0.0, 0
    for row in range(len(y) - 3, -1, -3):
        cross, total = demodulate(y[row], y[row + 1], y[row + 2])
        if total > 0:
            score += math.sqrt(abs(cross.real**2 + cross.imag**2 - power * (total - power))) / total
            judges += 1
            if judges == _JUDGES:
                break
    return score


@kernel
def _noise_scale(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, powers: np.ndarray, triples: int
) -> float:
    sample, count = np.empty(2 * _NOISE_SAMPLE), 0
    total = len(powers) * triples
    for triple in range(0, total, max(total // _NOISE_SAMPLE, 1)):
        mismatch, variance, _ = _mismatch(y, law, extra, 3 * triple, powers[triple // triples])
        sample[count] = mismatch**2 / variance
        count += not np.isnan(sample[count])
    return select(sample[:count], count // 2) / MEDIAN_OF_CHI2 if count else 1.0


@kernel
def _refine_powers(
    y: np.ndarray,
    law: NoiseLaw,
    extra: np.ndarray,
    powers: np.ndarray,
    usable: np.ndarray,
    scale: float,
) -> tuple[float, float]:
    """One Gauss–Newton step, which also marks spikes. Returns the energy and the step's χ²."""
    triples = len(usable) // len(powers)
    energy, counted, moved = 0.0, 0, 0.0
    for t in range(len(powers)):
        power, own = powers[t], 3 * len(usable) + t
        pull, information = 0.0, 0.0
        for triple in range(t * triples, (t + 1) * triples):
            mismatch, variance, total = _mismatch(y, law, extra, 3 * triple, power)
            usable[triple] = not mismatch**2 > _SPIKE * scale * variance
            if usable[triple] and not np.isnan(total):
                weighted_slope = (total - 2 * power) / variance
                pull += weighted_slope * mismatch
                information += weighted_slope * (total - 2 * power)
                energy, counted = energy + total - power, counted + 1
        variance = noise_variance(law, max(y[own], 0.0)) + extra[own]
        if (y[own] - power) ** 2 <= _SPIKE * scale * (variance + 1 / information):
            pull, information = pull + (y[own] - power) / variance, information + 1 / variance
        if information > 0:
            powers[t] = max(power + pull / information, power / 4)
            moved = max(moved, pull**2 / information / scale)
    return energy / max(counted, 1), moved


@kernel
def _link_phases(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, powers: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """The references with their relative phases, from the rows that hold two of them."""
    count = len(powers)
    links, row = np.zeros((count, count), np.complex128), count
    information = np.zeros(count)
    for t in range(count):
        for u in range(t + 1, count):
            cross, total = demodulate(y[row], y[row + 1], y[row + 2])
            expected = powers[t] + powers[u]
            variance = (
                scale
                * (16 / 3)
                * (noise_variance(law, expected / 4) + extra[row] + extra[row + 1] + extra[row + 2])
            )
            if (total - expected) ** 2 <= 2 * _SPIKE * variance + 1e-12 * expected**2:
                links[t, u], links[u, t] = cross / variance, cross.conjugate() / variance
                information[t] += 2 * powers[t] * powers[u] / variance
                information[u] += 2 * powers[t] * powers[u] / variance
            row += 3
    values = np.zeros(count, np.complex128)
    first = np.argmax(information)
    values[first] = math.sqrt(powers[first])
    for sweep in range(4):
        for u in range(count):
            direction = 0j
            for t in range(count):
                direction += values[t] * links[t, u]
            if direction != 0:
                values[u] = direction * (math.sqrt(powers[u]) / abs(direction))
            elif sweep == 3:
                values[u] = math.sqrt(powers[u])
    for t in range(count):
        information[t] = 1 / (information[t] + _UNIFORM_PHASE)
    return values, information
