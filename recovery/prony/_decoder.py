"""Phases, then support, then likelihood; then the hunt for a rival."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Prony, Sparse
from phaseless.recovery._distance import distance
from phaseless.recovery._readings import ROUNDING, Readings
from phaseless.recovery._refit import standard_errors
from phaseless.recovery._verdict import Fit, nothing_found, within_noise
from phaseless.recovery.prony import _esprit, _off_grid, _recurrence
from phaseless.recovery.prony._grid import RIVAL_MARGIN, Candidate, Grid, as_support
from phaseless.recovery.prony._phases import SEARCHABLE_BREAKS, Links, Spectrum

METHODS = ("esprit", "recurrence")

# The grid is searched again around a new best support, this many times in all.
_SEARCHES = 3
# With more plausible shifts than this, some are bound to be rivals.
_MOST_SHIFTS = 400
# How many of the guesses across a break are refined.
_REFINED_GUESSES = 48
# A misfit above this share of the readings' energy is no small tail.
_LARGEST_TAIL = 0.01
# Signals this far apart, relative to their norm, are not one signal and its noise.
_DIFFERENT = 0.2


class Solution(NamedTuple):
    best: Candidate
    grid: Grid
    has_rival: bool


def capacity(design: Prony) -> int:
    return design.k


def decode(design: Prony, readings: Readings, method: str = "esprit") -> Fit:
    """Recover the phases, find and refine the support, and check it against the readings."""
    if not np.any(readings.y > 0):
        return nothing_found(readings, np.complex128, "collect more light")
    is_noisy = (
        not readings.noise_known and (noise := Links(design, readings).amplitude_noise()) > ROUNDING
    )
    if is_noisy:
        readings = readings.with_noise(0.0, 4 * noise**2)
    links = Links(design, readings)
    solution = _solve(design, readings, links, method)
    freedom = int(readings.exact.sum()) - 2 * len(solution.best.support) + 1
    misfit = solution.best.chi2 / max(freedom, 1)
    explained = within_noise(solution.best.chi2, freedom)
    tail = 0.0
    if not explained:
        # What is left may be a small tail. Taken as noise, it must still leave the entries certain.
        field = solution.grid.masks(solution.best.support) @ solution.best.values
        spread = float(np.nanmean((np.sqrt(np.fmax(readings.y, 0)) - np.abs(field)) ** 2))
        tail = _unexplained_energy(design, readings, field)
        readings = readings.with_noise(0.0, 16 * spread)
        solution = _solve(design, readings, links, method)
    fit = _describe(design, readings, solution)._replace(reduced_chi2=misfit, tail_energy=tail)
    if is_noisy:
        fit = fit._replace(hidden_energy=math.inf)
    return _with_doubts(design, readings, links, fit._replace(explained=explained), freedom)


def _solve(design: Prony, readings: Readings, links: Links, method: str) -> Solution:
    noise = math.sqrt(float(np.median(readings.variance_at(1.0)))) / 2
    spectra = list(links.spectra())
    if method == "recurrence":
        found = [_by_recurrence(design, readings, each, noise) for each in spectra]
    else:
        guesses = [
            _off_grid.from_poles(design, readings, poles, spectrum)
            for spectrum in spectra
            for poles in _esprit.find_poles(spectrum.z, design.k, noise)
        ]
        if len(spectra) > 1:
            guesses = sorted(guesses, key=lambda each: each.chi2)[:_REFINED_GUESSES]
        found = [_on_grid(design, readings, each) for each in guesses]
    best, grid = min(found, key=lambda pair: pair[0].score)
    candidates, is_complete = [each for each, _ in found], False
    for _ in range(_SEARCHES):
        shifts = _off_grid.plausible_shifts(design, readings, np.array(best.support), best.values)
        explains = within_noise(best.chi2, design.rows - 2 * len(best.support))
        is_complete = 0 < len(shifts) <= _MOST_SHIFTS
        if (explains and len(shifts) == 1) or (not explains and method != "esprit"):
            break
        nearby = [
            as_support(best.support + each, design.n)
            for each in shifts[: _MOST_SHIFTS * is_complete]
        ]
        visited, is_closed = grid.search([*nearby, *(each.support for each in candidates)])
        candidates += visited
        before, best = best, min(candidates, key=lambda each: each.score)
        is_complete &= is_closed and best.support == before.support
        if best.support == before.support:
            break
    grid = Grid(design, readings, grid.masks(best.support) @ best.values)
    has_rival = (
        not is_complete
        or any(_rivals(design, each, best) for each in candidates)
        or _could_be_a_pair(design, grid, best)
    )
    return Solution(best, grid, has_rival)


def _on_grid(design: Prony, readings: Readings, guess: _off_grid.Spikes) -> tuple[Candidate, Grid]:
    spikes = _off_grid.refine(design, readings, guess)
    grid = Grid(design, readings, _off_grid.field(design, spikes))
    return grid.fit(as_support(spikes.positions, design.n)), grid


def _by_recurrence(
    design: Prony, readings: Readings, spectrum: Spectrum, noise: float
) -> tuple[Candidate, Grid]:
    poles = _recurrence.roots(_recurrence.shortest_recurrence(spectrum.z, design.k, noise / 100))
    support = as_support(np.rint(-np.angle(poles) / (2 * np.pi) * design.n), design.n) or (0,)
    waves = design._waves(np.array(support))
    values = _recurrence.solve_vandermonde(waves[1], spectrum.z) / waves[spectrum.first]
    masks = design._entries(design._indices(np.array(support)), 0, design.rows)
    grid = Grid(design, readings, masks @ values)
    return grid.fit(support, values), grid


def _rivals(design: Prony, other: Candidate, best: Candidate) -> bool:
    """A near tie on another support, or an equal fit by a quite different signal of any order."""
    if other.support != best.support and other.score <= best.score + RIVAL_MARGIN:
        return True
    signals = [Sparse(design.n, each.support, each.values) for each in (other, best)]
    is_different = distance(*signals) > _DIFFERENT * np.linalg.norm(best.values)
    return bool(is_different and other.chi2 <= best.chi2 + RIVAL_MARGIN)


def _could_be_a_pair(design: Prony, grid: Grid, best: Candidate) -> bool:
    """With room for another entry: would the weakest look the same as two, one on each side?"""
    if len(best.support) >= design.k:
        return False
    here = best.support[int(np.argmin(np.abs(best.values)))]
    pair = as_support({*best.support, here - 1, here + 1} - {here}, design.n)
    return len(pair) > len(best.support) and grid.fit(pair).chi2 < best.chi2 + RIVAL_MARGIN


def _unexplained_energy(design: Prony, readings: Readings, field: np.ndarray) -> float:
    """A tail moves the magnitude of a coefficient by half its energy, in the mean square."""
    own = slice(design.rows - design._coefficients - design.anchored, None)
    gaps = np.sqrt(np.maximum(readings.y[own], 0)) - np.abs(field[own])
    return 2 * float(np.nansum(gaps**2)) / len(gaps)


def _describe(design: Prony, readings: Readings, solution: Solution) -> Fit:
    best, grid = solution.best, solution.grid
    stderr = standard_errors(grid.masks(best.support), readings, best.values)
    limit = grid.detection_limit(best)
    return Fit(
        design._indices(np.array(best.support)),
        best.values,
        stderr,
        reduced_chi2=0.0,
        explained=True,
        tail_energy=0.0,
        hidden_energy=float(np.median(readings.variance_at(1.0))),
        detection_limit=limit,
        advice=_advice(design, best),
        rival="Other positions explain the readings as well" if solution.has_rival else "",
    )


def _with_doubts(design: Prony, readings: Readings, links: Links, fit: Fit, freedom: int) -> Fit:
    energy = float(np.sum(np.abs(fit.values) ** 2))
    peak = float(np.nanmax(readings.y))
    if (
        freedom < 1
        or peak**2 < 100 * readings.law[0] + 100 * readings.law[1] * peak * fit.explained
    ):
        return nothing_found(readings, np.complex128, "collect more light")
    if links.breaks and not links.sufficient_stretch():
        is_resolved = fit.explained and not fit.rival and len(links.breaks) <= SEARCHABLE_BREAKS
        if not is_resolved:
            return fit._replace(
                rival=f"The running sum vanishes before coefficient {links.breaks[0]}, which "
                "leaves the later phases open",
                advice="use anchored=True",
            )
    if not fit.explained and (fit.rival or fit.tail_energy > _LARGEST_TAIL * energy):
        obstacle = f"No signal with at most {design.k} entries was found to explain the readings"
        return fit._replace(obstacle=obstacle, advice=f"raise k if there are more, or {fit.advice}")
    return fit


def _advice(design: Prony, best: Candidate) -> str:
    options = [f"raise oversample to {2 * design.oversample}"]
    if not design.anchored:
        options.append("use anchored=True")
    if design.n > 2 * design._coefficients:
        stride = next(
            s for s in range(round(0.382 * design.n), 2**63) if math.gcd(s, design.n) == 1
        )
        if stride != design.stride:
            options.append(f"spread clustered entries with stride={stride}")
    return ", or ".join(options)
