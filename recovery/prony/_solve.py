"""From the links to the best support on the grid, and whether it has a rival."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import PronyOperator, Sparse
from phaseless.recovery.core import Readings, distance, thresholds, within_noise
from phaseless.recovery.prony import _esprit, _off_grid, _recurrence
from phaseless.recovery.prony._grid import Candidate, Grid, as_support
from phaseless.recovery.prony._phases import Links, Spectrum

# The grid is searched again around a new best support, this many times in all.
_SEARCHES = 3
# With more plausible shifts than this, some are bound to be rivals.
_MOST_SHIFTS = 400
# How many of the guesses across a break are refined.
_REFINED_GUESSES = 48


class Solution(NamedTuple):
    best: Candidate
    grid: Grid
    has_rival: bool


def solve(operator: PronyOperator, readings: Readings, links: Links, method: str) -> Solution:
    noise = math.sqrt(float(np.median(readings.variance_at(1.0)))) / 2
    spectra = list(links.spectra())
    if method == "recurrence":
        found = [_by_recurrence(operator, readings, each, noise) for each in spectra]
    else:
        guesses = [
            _off_grid.from_poles(operator, readings, poles, spectrum)
            for spectrum in spectra
            for poles in _esprit.find_poles(spectrum.z, operator.k, noise)
        ]
        if len(spectra) > 1:
            guesses = sorted(guesses, key=lambda each: each.chi2)[:_REFINED_GUESSES]
        found = [_on_grid(operator, readings, each) for each in guesses]
    best, grid = min(found, key=lambda pair: pair[0].score)
    candidates, is_complete = [each for each, _ in found], False
    for _ in range(_SEARCHES):
        shifts = _off_grid.plausible_shifts(operator, readings, np.array(best.support), best.values)
        explains = within_noise(best.chi2, readings.exact.sum() - 2 * len(best.support))
        is_complete = 0 < len(shifts) <= _MOST_SHIFTS
        if (explains and len(shifts) == 1) or (not explains and method != "esprit"):
            break
        nearby = [
            as_support(best.support + each, operator.n)
            for each in shifts[: _MOST_SHIFTS * is_complete]
        ]
        visited, is_closed = grid.search([*nearby, *(each.support for each in candidates)])
        candidates += visited
        before, best = best, min(candidates, key=lambda each: each.score)
        is_complete &= is_closed and best.support == before.support
        if best.support == before.support:
            break
    grid = Grid(operator, readings, grid.masks(best.support) @ best.values)
    has_rival = (
        not is_complete
        or any(_rivals(operator, each, best) for each in candidates)
        or _could_be_a_pair(operator, grid, best)
    )
    return Solution(best, grid, has_rival)


def _on_grid(
    operator: PronyOperator, readings: Readings, guess: _off_grid.Spikes
) -> tuple[Candidate, Grid]:
    spikes = _off_grid.refine(operator, readings, guess)
    grid = Grid(operator, readings, _off_grid.field(operator, spikes))
    return grid.fit(as_support(spikes.positions, operator.n)), grid


def _by_recurrence(
    operator: PronyOperator, readings: Readings, spectrum: Spectrum, noise: float
) -> tuple[Candidate, Grid]:
    poles = _recurrence.roots(_recurrence.shortest_recurrence(spectrum.z, operator.k, noise / 100))
    support = as_support(np.rint(-np.angle(poles) / (2 * np.pi) * operator.n), operator.n) or (0,)
    waves = operator.waves(np.array(support))
    values = _recurrence.solve_vandermonde(waves[1], spectrum.z) / waves[spectrum.first]
    masks = operator.columns(operator.indices(np.array(support)))
    grid = Grid(operator, readings, masks @ values)
    return grid.fit(support, values), grid


def _rivals(operator: PronyOperator, other: Candidate, best: Candidate) -> bool:
    """A near tie on another support, or an equal fit by a quite different signal of any order."""
    if other.support != best.support and other.score <= best.score + thresholds.RIVAL_CHI2:
        return True
    signals = [Sparse(operator.n, each.support, each.values) for each in (other, best)]
    is_different = distance(*signals) > thresholds.DIFFERENT * np.linalg.norm(best.values)
    return bool(is_different and other.chi2 <= best.chi2 + thresholds.RIVAL_CHI2)


def _could_be_a_pair(operator: PronyOperator, grid: Grid, best: Candidate) -> bool:
    """With room for another entry: would the weakest look the same as two, one on each side?"""
    if len(best.support) >= operator.k:
        return False
    here = best.support[int(np.argmin(np.abs(best.values)))]
    pair = as_support({*best.support, here - 1, here + 1} - {here}, operator.n)
    return len(pair) > len(best.support) and grid.fit(pair).chi2 < best.chi2 + thresholds.RIVAL_CHI2
