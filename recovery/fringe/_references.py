"""Measuring each repetition's reference r = ρ·x, and finding readings that contradict it.

The triple of a mask whose field is a gives the cross term
c = conj(r)·a and the total s = |r|² + |a|², so |c|² − s·|r|² + |r|⁴ vanishes whatever the signal
is. Every triple thus measures the power p = |r|², and shows a spike or the true level of noise.
"""

import math
from typing import NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import allocating_subkernel, subkernel, vector_subkernel
from phaseless.recovery.core import select
from phaseless.recovery.fringe._triples import Triples, demodulate

# Triples whose roots are tried as a first |r|², and triples that judge them.
_GUESSES, _JUDGES = 3, 12
# A double root is inexact, so a guess must beat half the best score by this much.
_DOUBLE_ROOT = 1e-6
# Triples from which the level of noise is taken.
_NOISE_SAMPLE = 160
MEDIAN_OF_CHI2 = 0.455
"""The median of the square of a standard normal number."""
# A triple that is this many variances off holds a spike.
_SPIKE = 30.0
# The information on a phase that nothing has measured: the inverse of the variance π²/3.
_UNIFORM_PHASE = 0.3
# The powers get up to this many steps, and have settled once a step's χ² is below the second.
_STEPS, _SETTLED = 3, 4.0
# Sweeps of the power iteration that links the phases.
_SWEEPS = 4
_SINE = math.sqrt(3) / 2


class References(NamedTuple):
    values: np.ndarray
    phase_variances: np.ndarray
    turned: np.ndarray
    """How far the search has turned each since its phase was measured."""
    usable: np.ndarray
    """(repetition, triple): false if it holds a spike."""
    noise_scale: float
    """The triples' disagreement, over what their variances predict."""
    energy: float
    """The mean |a|², which is the signal's energy."""
    agree: bool
    """Whether most references' own readings are what the triples make them."""


@allocating_subkernel
def measure_references(triples: Triples, law: NoiseLaw) -> References:
    y, extra, own, own_extra, _ = triples
    repetitions, _, size = y.shape
    powers, sample = np.empty(repetitions), np.empty(2 * _NOISE_SAMPLE)
    usable, scale, energy = np.empty((repetitions, size), np.bool_), 1.0, 0.0
    for t in range(repetitions):
        powers[t] = _first_power(y[t], own[t])
    for _ in range(_STEPS):
        scale = _noise_scale(y, law, extra, powers, sample)
        energy, moved = _refine_powers(triples, law, powers, usable, max(scale, 1.0))
        if moved < _SETTLED:
            break
    values, variances = np.empty(repetitions, np.complex128), np.empty(repetitions)
    links = np.empty(repetitions**2, np.complex128)
    _measure_links(own, law, own_extra, powers, max(scale, 1.0), links, variances)
    _link_phases(links, powers, variances, values)
    turned, agreeing = np.empty(repetitions), 0
    for t in range(repetitions):
        variances[t], turned[t] = 1 / (variances[t] + _UNIFORM_PHASE), 0.0
        variance = noise_variance(law, powers[t]) + own_extra[t]
        agreeing += (own[t] - powers[t]) ** 2 <= _SPIKE * variance
    return References(values, variances, turned, usable, scale, energy, 2 * agreeing > repetitions)


@vector_subkernel
def _mismatch(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, triple: int, power: float
) -> tuple[float, float, float]:
    """A triple's |c|² − s·p + p² less its bias from noise, the variance of that, and s."""
    y0, y1, y2 = y[0, triple], y[1, triple], y[2, triple]
    cross, total = demodulate(y0, y1, y2)
    v0 = noise_variance(law, max(y0, 0.0)) + extra[0, triple]
    v1 = noise_variance(law, max(y1, 0.0)) + extra[1, triple]
    v2 = noise_variance(law, max(y2, 0.0)) + extra[2, triple]
    # The slopes are 2·Re(c·e^{iθ}) − p.
    even, odd = cross.real + power, 2 * _SINE * cross.imag
    s0, s1, s2 = 2 * cross.real - power, even + odd, even - odd
    spread, bias = (
        (s0 * s0 * v0 + s1 * s1 * v1 + s2 * s2 * v2) * (16 / 9),
        (v0 + v1 + v2) * (16 / 9),
    )
    mismatch = cross.real * cross.real + cross.imag * cross.imag - bias - power * (total - power)
    return mismatch, spread + bias * bias + 1e-30 * (total * total) * (total * total), total


@subkernel
def _first_power(y: np.ndarray, direct: float) -> float:
    """The best of the reference's own reading and the roots of a few triples."""
    best, best_score, tried = 0.0, np.inf, 0
    if direct > 0:
        best, best_score = direct, _disagreement(y, direct)
    for triple in range(y.shape[1]):
        if tried == _GUESSES or best_score < 2 * _DOUBLE_ROOT:
            break
        cross, total = demodulate(y[0, triple], y[1, triple], y[2, triple])
        gap = math.sqrt(max(total * total / 4 - (cross * cross.conjugate()).real, 0.0))
        tried += not math.isnan(total)
        for guess in (total / 2 - gap, total / 2 + gap):
            score = _disagreement(y, guess) if guess > 0 else np.inf
            if score < best_score / 2 - _DOUBLE_ROOT:
                best, best_score = guess, score
    return best


@subkernel
def _disagreement(y: np.ndarray, power: float) -> float:
    """How badly some triples fit this power. Square roots keep one bad triple from deciding."""
    score, judges = 0.0, 0
    for triple in range(y.shape[1] - 1, -1, -1):
        cross, total = demodulate(y[0, triple], y[1, triple], y[2, triple])
        if total > 0:
            mismatch = (cross * cross.conjugate()).real - power * (total - power)
            score, judges = score + math.sqrt(abs(mismatch)) / total, judges + 1
            if judges == _JUDGES:
                break
    return score


@subkernel
def _noise_scale(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, powers: np.ndarray, sample: np.ndarray
) -> float:
    repetitions, _, size = y.shape
    count, triple, stride = 0, 0, max(repetitions * size // _NOISE_SAMPLE, 1)
    for t in range(repetitions):
        while triple < size:
            mismatch, variance, _ = _mismatch(y[t], law, extra[t], triple, powers[t])
            sample[count] = mismatch * mismatch / variance
            count, triple = count + (not math.isnan(sample[count])), triple + stride
        triple -= size
    return select(sample[:count], count // 2) / MEDIAN_OF_CHI2 if count else 1.0


@subkernel
def _refine_powers(
    triples: Triples, law: NoiseLaw, powers: np.ndarray, usable: np.ndarray, scale: float
) -> tuple[float, float]:
    """One Gauss–Newton step, which also marks spikes. Returns the energy and the step's χ²."""
    y, extra, own, own_extra, _ = triples
    energy, counted, moved = 0.0, 0, 0.0
    for t in range(len(powers)):
        power = powers[t]
        pull, information, total, count = _sum_mismatches(
            y[t], law, extra[t], power, _SPIKE * scale, usable[t]
        )
        energy, counted = energy + total - count * power, counted + count
        error, variance = own[t] - power, noise_variance(law, max(own[t], 0.0)) + own_extra[t]
        if error * error <= _SPIKE * scale * (variance + 1 / information):
            pull, information = pull + error / variance, information + 1 / variance
        if information > 0:
            powers[t] = max(power + pull / information, power / 4)
            moved = max(moved, pull * pull / information / scale)
    return energy / max(counted, 1), moved


@vector_subkernel
def _sum_mismatches(
    y: np.ndarray, law: NoiseLaw, extra: np.ndarray, power: float, gate: float, usable: np.ndarray
) -> tuple[float, float, float, int]:
    """One repetition's pull and information on p, the sum of its totals, and their number."""
    pull, information, totals, count = 0.0, 0.0, 0.0, 0
    for triple in range(len(usable)):
        mismatch, variance, total = _mismatch(y, law, extra, triple, power)
        usable[triple] = not mismatch * mismatch > gate * variance
        counts, slope = mismatch * mismatch <= gate * variance, total - 2 * power
        weighted_slope = slope / variance
        pull += weighted_slope * mismatch if counts else 0.0
        information += weighted_slope * slope if counts else 0.0
        totals, count = totals + (total if counts else 0.0), count + counts
    return pull, information, totals, count


@subkernel
def _measure_links(
    y: np.ndarray,
    law: NoiseLaw,
    extra: np.ndarray,
    powers: np.ndarray,
    scale: float,
    links: np.ndarray,
    information: np.ndarray,
) -> None:
    """From the last rows: conj(r_t)·r_u over its variance, and the information on each phase."""
    count = row = len(powers)
    for t in range(count):
        information[t], links[t * count + t] = 0.0, 0j
    for t in range(count):
        for u in range(t + 1, count):
            cross, total = demodulate(y[row], y[row + 1], y[row + 2])
            expected, beyond = powers[t] + powers[u], extra[row] + extra[row + 1] + extra[row + 2]
            variance = scale * (16 / 3) * (noise_variance(law, expected / 4) + beyond)
            link, error = 0j, total - expected
            if error * error <= 2 * _SPIKE * variance + 1e-12 * expected * expected:
                link = cross * (1 / variance)
                information[t] += 2 * powers[t] * powers[u] / variance
                information[u] += 2 * powers[t] * powers[u] / variance
            links[t * count + u], links[u * count + t], row = link, link.conjugate(), row + 3


@subkernel
def _link_phases(
    links: np.ndarray, powers: np.ndarray, information: np.ndarray, values: np.ndarray
) -> None:
    """The references that agree best with the links, by power iteration from the surest one."""
    count, surest = len(powers), 0
    for t in range(count):
        values[t], surest = 0j, t if information[t] > information[surest] else surest
    values[surest] = math.sqrt(powers[surest])
    for sweep in range(_SWEEPS):
        for u in range(count):
            direction = 0j
            for t in range(count):
                direction += values[t] * links[t * count + u]
            size = math.sqrt(direction.real**2 + direction.imag**2)
            if size > 0:
                values[u] = direction * (math.sqrt(powers[u]) / size)
            elif sweep == _SWEEPS - 1:
                values[u] = math.sqrt(powers[u])
