"""Decoding Prony readings, and the doubts that their answer must survive."""

import math

import numpy as np

from phaseless.instrument.masks import Prony
from phaseless.recovery._readings import ROUNDING, Readings
from phaseless.recovery._refit import standard_errors
from phaseless.recovery._verdict import Fit, nothing_found, within_noise
from phaseless.recovery.prony._grid import Candidate
from phaseless.recovery.prony._phases import SEARCHABLE_BREAKS, SEARCHABLE_LOSSES, Links
from phaseless.recovery.prony._solve import Solution, solve

METHODS = ("esprit", "recurrence")

# A misfit above this share of the readings' energy is no small tail.
_LARGEST_TAIL = 0.01


def capacity(design: Prony) -> int:
    return design.k


def decode(design: Prony, readings: Readings, method: str = "esprit") -> Fit:
    """Recover the phases, find and refine the support, and check it against the readings."""
    if not np.any(readings.y > 0):
        return nothing_found(readings, np.complex128, "collect more light")
    noise = 0.0 if readings.noise_known else Links(design, readings).amplitude_noise()
    is_noisy = noise > ROUNDING
    if is_noisy:
        readings = readings.with_noise(0.0, 4 * noise**2)
    links = Links(design, readings)
    solution = solve(design, readings, links, method)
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
        solution = solve(design, readings, links, method)
    fit = _describe(design, readings, solution)._replace(reduced_chi2=misfit, tail_energy=tail)
    if is_noisy:
        fit = fit._replace(hidden_energy=math.inf)
    return _with_doubts(design, readings, links, fit._replace(explained=explained), freedom)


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
    lost = int(np.count_nonzero(~readings.exact))
    if lost > SEARCHABLE_LOSSES and freedom < 4 * len(fit.indices) + 10 and fit.explained:
        return fit._replace(rival="Too few readings are left to single out one signal")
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
