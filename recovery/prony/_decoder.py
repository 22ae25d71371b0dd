"""Decoding Prony readings, and the rivals that their answer must rule out."""

import math

import numpy as np

from phaseless.instrument.masks import PronyOperator
from phaseless.recovery.core import (
    OTHER_PLACES,
    TOO_FEW,
    Fit,
    Readings,
    nothing_found,
    thresholds,
    within_noise,
)
from phaseless.recovery.prony._fragility import guarded_errors
from phaseless.recovery.prony._grid import Candidate
from phaseless.recovery.prony._phases import SEARCHABLE_BREAKS, SEARCHABLE_LOSSES, Links
from phaseless.recovery.prony._solve import Solution, solve

ROWS_ALIKE = 3
"""Each coefficient is read three times, and so is its error."""
# So many changes of the positions are fitted with the effects, each way.
_MOST_MOVED = 12
_UNEXPLAINED = "The search could not rule out other positions"


def capacity(operator: PronyOperator) -> int:
    return operator.k


def disagreement(operator: PronyOperator, readings: Readings) -> float:
    """Decoding readings that are not this design's takes long, and this does not."""
    return Links(operator, readings).amplitude_noise() or math.inf


def similar(operator: PronyOperator, readings: Readings, fit: Fit) -> list[Fit]:
    """All the entries moved by a place, which only turns the coefficients a little; or one."""
    count = len(fit.indices)
    steps = np.vstack([np.ones(count, np.int64), np.eye(count, dtype=np.int64)])
    steps = steps[: _MOST_MOVED * (not operator.anchored)]
    moved = (operator.positions(fit.indices) + np.vstack([steps, -steps])) % operator.n
    return [fit._replace(indices=operator.indices(each)) for each in moved if len({*each}) == count]


def decode(operator: PronyOperator, readings: Readings, method: str = "esprit") -> Fit:
    """Recover the phases, find and refine the support, and check it against the readings."""
    if not np.any(readings.y > 0):
        return nothing_found(readings, "check the detector")
    noise = 0.0 if readings.noise_known else Links(operator, readings).amplitude_noise()
    is_noisy = noise > readings.rounding
    if is_noisy:
        readings = readings.with_noise(0.0, 4 * noise**2)
    links = Links(operator, readings)
    solution = solve(operator, readings, links, method)
    freedom = int(readings.exact.sum()) - 2 * len(solution.best.support) + 1
    misfit = solution.best.chi2 / max(freedom, 1)
    explained = within_noise(solution.best.chi2, freedom)
    fit = _describe(operator, readings, solution)._replace(reduced_chi2=misfit)
    if is_noisy:
        fit = fit._replace(hidden_energy=math.inf)
    fit = _with_rivals(
        operator, readings, links, fit._replace(explained=explained and fit.explained), freedom
    )
    return fit if explained or fit.rival else fit._replace(rival=_UNEXPLAINED)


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
        rival=OTHER_PLACES if solution.has_rival else "",
    )


def _with_rivals(
    operator: PronyOperator, readings: Readings, links: Links, fit: Fit, freedom: int
) -> Fit:
    peak = float(np.nanmax(readings.y))
    if (
        freedom < 1
        or peak**2 < thresholds.CONFIRMED**2 * readings.variance_at(peak * fit.explained).min()
    ):
        return nothing_found(readings, "check the detector")
    # Each lost reading leaves a choice of two spectra, and too many cannot all be tried.
    lost = int(np.count_nonzero(~readings.exact))
    if lost > SEARCHABLE_LOSSES and freedom < thresholds.UNSEARCHED_SPARE * len(fit.indices):
        return fit._replace(rival=TOO_FEW)
    if links.breaks and not links.sufficient_stretch():
        is_resolved = fit.explained and not fit.rival and len(links.breaks) <= SEARCHABLE_BREAKS
        if not is_resolved:
            return fit._replace(
                rival=f"The running sum vanishes before coefficient {links.breaks[0]}, which "
                "leaves the later phases open",
                advice="use anchored=True",
            )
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
