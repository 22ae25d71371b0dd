"""Decoding Prony readings, and the doubts that their answer must survive."""

import math

import numpy as np

from phaseless.instrument.masks import PronyOperator
from phaseless.recovery.core import Fit, Readings, nothing_found, within_noise
from phaseless.recovery.prony._fragility import guarded_errors
from phaseless.recovery.prony._grid import Candidate, as_support
from phaseless.recovery.prony._phases import SEARCHABLE_BREAKS, SEARCHABLE_LOSSES, Links
from phaseless.recovery.prony._solve import Solution, solve

# A misfit above this share of the readings' energy is no small tail.
_LARGEST_TAIL = 0.01
# A tail is not independent from row to row, so it counts as noise of this many times its variance.
_TAIL_MARGIN = 4.0
# Under a misfit, a shift of all entries must leave this many times the χ² to be ruled out.
_SHIFT_MARGIN = 3.0
# The brightest reading must stand this many standard deviations above the dark.
_LEAST_PEAK = 10.0
# With too many lost readings to try both ways, this many must be spare: for each entry, and in all.
_SPARE_PER_ENTRY, _SPARE = 4, 10


def capacity(operator: PronyOperator) -> int:
    return operator.k


def disagreement(operator: PronyOperator, readings: Readings) -> float:
    """Decoding readings that are not this design's takes long, and this does not."""
    return Links(operator, readings).amplitude_noise() or math.inf


def decode(operator: PronyOperator, readings: Readings, method: str = "esprit") -> Fit:
    """Recover the phases, find and refine the support, and check it against the readings."""
    if not np.any(readings.y > 0):
        return nothing_found(readings, np.complex128, "check the detector")._replace(
            noise_limited=True
        )
    noise = 0.0 if readings.noise_known else Links(operator, readings).amplitude_noise()
    is_noisy = noise > readings.rounding
    if is_noisy:
        readings = readings.with_noise(0.0, 4 * noise**2)
    links = Links(operator, readings)
    solution = solve(operator, readings, links, method)
    freedom = int(readings.exact.sum()) - 2 * len(solution.best.support) + 1
    misfit = solution.best.chi2 / max(freedom, 1)
    explained = within_noise(solution.best.chi2, freedom)
    tail, could_be_shifted = 0.0, False
    if not explained:
        # What is left may be a small tail. Taken as noise, it must still leave the entries certain.
        field = solution.grid.masks(solution.best.support) @ solution.best.values
        spread = float(np.nanmean((np.sqrt(np.fmax(readings.y, 0)) - np.abs(field)) ** 2))
        tail = _unexplained_energy(operator, readings, field)
        could_be_shifted = _could_be_shifted(operator, solution)
        readings = readings.with_noise(0.0, 4 * _TAIL_MARGIN * spread)
        solution = solve(operator, readings, links, method)
    fit = _describe(operator, readings, solution)._replace(reduced_chi2=misfit, tail_energy=tail)
    if could_be_shifted:
        fit = fit._replace(rival="The entries could all be shifted")
    if is_noisy:
        fit = fit._replace(hidden_energy=math.inf)
    return _with_doubts(
        operator, readings, links, fit._replace(explained=explained and fit.explained), freedom
    )


def _could_be_shifted(operator: PronyOperator, solution: Solution) -> bool:
    """A fault that turns every link's phase alike moves all entries, and does not average out."""
    best = solution.best
    for step in (-2, -1, 1, 2):
        places = np.add(best.support, step) % operator.n
        support, values = as_support(places, operator.n), best.values[np.argsort(places)]
        if (
            support != best.support
            and solution.grid.fit(support, values).chi2 < _SHIFT_MARGIN * best.chi2
        ):
            return True
    return False


def _unexplained_energy(operator: PronyOperator, readings: Readings, field: np.ndarray) -> float:
    """A tail moves the magnitude of a coefficient by half its energy, in the mean square."""
    own = slice(operator.rows - operator.coefficients - operator.anchored, None)
    gaps = np.sqrt(np.maximum(readings.y[own], 0)) - np.abs(field[own])
    return 2 * float(np.nansum(gaps**2)) / len(gaps)


def _describe(operator: PronyOperator, readings: Readings, solution: Solution) -> Fit:
    best, grid = solution.best, solution.grid
    stderr, is_sound = guarded_errors(grid.masks(best.support), readings, best.values)
    limit = grid.detection_limit(best)
    return Fit(
        operator.indices(np.array(best.support)),
        best.values,
        stderr,
        reduced_chi2=0.0,
        explained=is_sound,
        tail_energy=0.0,
        hidden_energy=float(np.median(readings.variance_at(1.0))),
        detection_limit=limit,
        advice=_advice(operator, best),
        rival="Other positions explain the readings as well" if solution.has_rival else "",
    )


def _with_doubts(
    operator: PronyOperator, readings: Readings, links: Links, fit: Fit, freedom: int
) -> Fit:
    energy = float(np.sum(np.abs(fit.values) ** 2))
    peak = float(np.nanmax(readings.y))
    if freedom < 1 or peak**2 < _LEAST_PEAK**2 * (
        readings.law.floor + readings.law.shot * peak * fit.explained
    ):
        return nothing_found(readings, np.complex128, "check the detector")._replace(
            noise_limited=True
        )
    lost = int(np.count_nonzero(~readings.exact))
    if (
        lost > SEARCHABLE_LOSSES
        and freedom < _SPARE_PER_ENTRY * len(fit.indices) + _SPARE
        and fit.explained
    ):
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
        obstacle = f"No signal with at most {operator.k} entries was found to explain the readings"
        return fit._replace(obstacle=obstacle, advice=f"raise k if there are more, or {fit.advice}")
    return fit


def _advice(operator: PronyOperator, best: Candidate) -> str:
    options = [f"raise oversample to {2 * operator.oversample}"]
    if not operator.anchored:
        options.append("use anchored=True")
    if operator.n > 2 * operator.coefficients:
        stride = next(
            s for s in range(round(0.382 * operator.n), 2**63) if math.gcd(s, operator.n) == 1
        )
        if stride != operator.stride:
            options.append(f"spread clustered entries with stride={stride}")
    return ", or ".join(options)
