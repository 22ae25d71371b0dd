"""Tries one start after another, refits the best, and judges it."""

import math
from collections.abc import Iterator

import numpy as np

from phaseless.calibration import MEDIAN_DEVIATION
from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import (
    CONFIRMED,
    Fit,
    Readings,
    nothing_found,
    objection_to,
    refit,
    standard_errors,
    within_noise,
)
from phaseless.recovery.matrix._problem import Problem
from phaseless.recovery.matrix._projections import dense_estimates
from phaseless.recovery.matrix._rivals import find_rival
from phaseless.recovery.matrix._sparse_starts import sparse_estimates, threshold

# The refit and its error bars take time cubic in the number of entries.
MOST_ENTRIES = 4096
# Masks with at most this many entries are cheap enough to try a second start, as a rival.
_SMALL = 2**20
# A wrong signal also fits the amplitudes roughly. A fit that leaves more than noise counts only if
# it leaves less than this share, and two starts agree or the others are this many times worse.
_LARGEST_MISFIT, _CLEARLY_BETTER = 0.08, 1.5
# Readings this many robust deviations off are spikes, if they are no more than this share.
_SPIKE, _MOST_SPIKES = 8.0, 0.03
# Masks are sparse if less than this share of their entries has this share of the mean power.
_SPARSE_MASKS, _LIT_ENTRY = 0.3, 0.05
# Readings beyond the unknowns that corroborate a sparse guess: for each entry, and in all.
_SPARE_PER_ENTRY, _SPARE = 2, 20
# With fewer spare readings than this for each unknown, other signals fit as well.
_FEWEST_SPARE = 0.25
# Log-odds against one false entry in a frame, and against a whole signal that fits by chance.
_FALSE_ENTRY_LOG_ODDS, _CHANCE_LOG_ODDS = 8.0, 10.0
# An entry is found reliably at this many times the size at which it is found half the time.
_RELIABLY = 2.0
# An entry is rounding error below this many times the readings' rounding.
_NEGLIGIBLE = 10.0
# Rows are of unequal scale if the strongest has this many times the power of the lower quartile.
_UNEQUAL = 10.0
# A row is clear of the dark noise at this many standard deviations, and of a misfit at this many
# times its variance.
_CLEAR_OF_NOISE = 5.0
# With fewer spare readings than this, a rival is likely enough to try every start.
_TIGHT = 24
_ADVICE = "take more masks, or correct k"


def decode_thoroughly(operator: MatrixOperator, readings: Readings) -> Fit:
    """Bright rows would drown the others, so rows of unequal scale are first made alike."""
    powers = operator.row_powers()
    if powers.max() > _UNEQUAL * np.quantile(powers, 0.25) and np.any(readings.y > 0):
        fit = _decode_equalised(operator, readings)
        if not objection_to(fit):
            return fit
    return decode_from(operator, readings, None)


def _decode_equalised(operator: MatrixOperator, readings: Readings) -> Fit:
    powers, y = operator.row_powers(), np.fmax(readings.y, 0)
    energy = float(np.median(y[powers > 0] / powers[powers > 0])) or y.sum() / powers.sum()
    # A row that is lost in the dark noise is not raised to the level of the others.
    gains = powers + math.sqrt(readings.with_dark_noise().law.floor) * _CLEAR_OF_NOISE / energy
    masks = operator.masks / np.sqrt(gains)[:, None]
    equal = readings.replaced(
        readings.y / gains, readings.variance_at(y) / gains**2, readings.saturated
    )
    equalised = MatrixOperator(masks, operator.k, complex_field=not operator.is_real)
    equalised.outside_power = operator.outside_power
    fit, scale = decode_from(equalised, equal, None), equal.unit / readings.unit
    return fit._replace(
        values=fit.values * scale,
        stderr=fit.stderr * scale,
        tail_energy=fit.tail_energy * scale**2,
        hidden_energy=fit.hidden_energy * scale**2,
        detection_limit=fit.detection_limit * scale,
    )


def decode_from(operator: MatrixOperator, readings: Readings, start: np.ndarray | None) -> Fit:
    """`start` is a solution that is trusted, and needs only to be made exact; or None."""
    dtype = np.float64 if operator.is_real else np.complex128
    if not np.any(readings.y > 0):
        obstacle = "" if operator.powers[1].all() else "Some pixels are dark in every mask"
        return nothing_found(readings, dtype, _ADVICE, obstacle)
    problem = Problem(operator, readings)
    estimates, is_corroborated = _search(problem) if start is None else ([start], True)
    if not estimates[0].any():
        return nothing_found(readings, dtype, _ADVICE)
    if _freedom(problem, estimates[0]) > operator.rows / 2:
        problem = _without_spikes(problem, problem.field(estimates[0]))
    x = _refitted(problem, estimates[0].astype(dtype))
    field = problem.field(x)
    chi2, freedom = problem.chi2(field), _freedom(problem, x)
    explained, tail = within_noise(chi2, freedom), 0.0
    if not explained:
        spread = np.sum(np.abs(problem.projected(field) - field) ** 2) / max(freedom, 1)
        tail = (
            (1 + problem.is_complex)
            * max(spread - problem.noise.mean(), 0)
            / problem.column_power.mean()
        )
        problem = Problem(operator, problem.readings.with_noise(2 * spread**2, 4 * spread))
    x, stderr = _confirmed(problem, x)
    if not x.any():
        return nothing_found(readings, dtype, _ADVICE)
    # A sparse guess was picked from many, so it needs readings to spare.
    is_corroborated &= (
        operator.k == operator.n
        or _clear_freedom(problem, x) > _SPARE_PER_ENTRY * operator.k + _SPARE
    )
    is_plausible = problem.misfit(field) < _LARGEST_MISFIT and (explained or is_corroborated)
    limit = _detection_limit(problem, field)
    return Fit(
        np.flatnonzero(x),
        x[x != 0],
        stderr,
        reduced_chi2=chi2 / max(freedom, 1),
        explained=explained and within_noise(problem.chi2(problem.field(x)), _freedom(problem, x)),
        tail_energy=tail if operator.k < operator.n or operator.outside_power else 0.0,
        hidden_energy=float(np.median(problem.noise) / problem.column_power.mean()),
        detection_limit=limit,
        advice=_ADVICE,
        rival=_rival(problem, x, stderr, estimates[1:] if explained else [])
        if is_plausible
        else "",
        obstacle="" if is_plausible else "No start led to a signal that explains the readings",
    )


def _estimates(problem: Problem) -> Iterator[np.ndarray]:
    operator = problem.operator
    if operator.k < operator.n:
        yield from sparse_estimates(problem)
    if operator.k == operator.n or (operator.rows >= 2 * operator.n and operator.n <= MOST_ENTRIES):
        for x in dense_estimates(problem):
            yield x if operator.k == operator.n else threshold(problem, x)


def _search(problem: Problem) -> tuple[list[np.ndarray], bool]:
    """Estimates, best first, and whether the others speak for the best."""
    found: list[tuple[float, np.ndarray]] = []
    noise_share = 2 * problem.noise[problem.present].sum() / np.sum(problem.amplitudes**2) + 1e-6
    for x in _estimates(problem):
        found.append((problem.misfit(problem.field(x)), x))
        found.sort(key=lambda pair: pair[0])
        (least, best), others = found[0], found[1:]
        agrees = least < _LARGEST_MISFIT and any(
            not problem.differ(best, other) for _, other in others
        )
        if problem.operator.rows < problem.operator.k * (1 + problem.is_complex) + _TIGHT:
            continue
        if agrees or (least < noise_share and (others or problem.masks.size > _SMALL)):
            return [x for _, x in found], True
    return [x for _, x in found], agrees or (
        bool(others) and others[0][0] > _CLEARLY_BETTER * least
    )


def _without_spikes(problem: Problem, field: np.ndarray) -> Problem:
    off = np.abs(problem.projected(field) - field) / np.sqrt(
        problem.noise + 1e-8 * problem.mean_intensity
    )
    spikes = off > _SPIKE * max(np.median(off[problem.present]) / MEDIAN_DEVIATION, 1)
    is_all_light = not problem.amplitudes[~spikes].any()
    if not 0 < spikes.mean() <= _MOST_SPIKES or is_all_light or _is_concentrated(problem):
        return problem
    return Problem(
        problem.operator, problem.readings._replace(y=np.where(spikes, np.nan, problem.readings.y))
    )


def _is_concentrated(problem: Problem) -> bool:
    """Under sparse masks a missed entry also shows in just a few readings, like spikes."""
    sample = np.abs(problem.masks[:, :: max(problem.operator.n // 64, 1)]) ** 2
    return bool(np.mean(sample > _LIT_ENTRY * sample.mean()) < _SPARSE_MASKS)


def _refitted(problem: Problem, x: np.ndarray) -> np.ndarray:
    support, result = np.flatnonzero(x), np.zeros_like(x)
    result[support] = refit(problem.columns(support), problem.readings, x[support]).values
    return result


def _confirmed(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries that stand out from their errors, refitted. With k = n, all but rounding."""
    is_sparse = problem.operator.k < problem.operator.n
    while x.any():
        support = np.flatnonzero(x)
        stderr = standard_errors(problem.columns(support), problem.readings, x[support])
        needed = _significance(problem) * np.where(np.isfinite(stderr), stderr, 0)
        floor = _NEGLIGIBLE * problem.readings.rounding * np.linalg.norm(x)
        weak = np.abs(x[support]) <= (np.maximum(needed, floor) if is_sparse else floor)
        if not weak.any():
            return x, stderr
        x = x.copy()
        x[support[weak]] = 0
        x = _refitted(problem, x) if x.any() else x
    return x, np.zeros(0)


def _significance(problem: Problem) -> float:
    """Standard errors that chance does not reach among n pixels."""
    return max(math.sqrt(2 * math.log(problem.operator.n) + 2 * _FALSE_ENTRY_LOG_ODDS), CONFIRMED)


def _detection_limit(problem: Problem, field: np.ndarray) -> float:
    """For the pixel that the usable readings see least."""
    weights = problem.readings.exact / problem.readings.amplitude_variance(np.abs(field) ** 2)
    if problem.readings.exact.all():
        information = problem.column_power.min() * np.sum(weights * problem.row_power)
    else:
        blocks = problem.operator.row_blocks()
        information = np.sum(
            [weights[b] @ np.abs(problem.masks[b]) ** 2 for b in blocks], axis=0
        ).min()
    # With complex masks, a reading sees half of each of an entry's two parts.
    parts = 4 if problem.is_complex else 1
    return (
        _RELIABLY * _significance(problem) * math.sqrt(parts / information)
        if information
        else math.inf
    )


def _rival(problem: Problem, x: np.ndarray, stderr: np.ndarray, others: list[np.ndarray]) -> str:
    if not np.isfinite(stderr).all() or _could_be_chance(problem, x):
        return "There are too few independent readings to single out one signal"
    error = float(np.linalg.norm(stderr))
    close = [each for each in others if problem.misfit(problem.field(each)) < _LARGEST_MISFIT]
    refitted = [
        _refitted(problem, each.astype(x.dtype))
        for each in close
        if problem.differ(x, each, error + 1e-4 * float(np.linalg.norm(x)))
    ]
    return find_rival(problem, x, error, refitted)


def _could_be_chance(problem: Problem, x: np.ndarray) -> bool:
    """Whether, among all supports and all signs of the readings, one should fit this well."""
    count, freedom = int(np.count_nonzero(x)), _freedom(problem, x)
    choices = math.log(math.comb(problem.operator.n, count)) + problem.present.sum() * math.log(2)
    noise_share = problem.noise[problem.present].sum() / np.sum(problem.amplitudes**2)
    has_few = freedom < _FEWEST_SPARE * count * (1 + problem.is_complex)
    is_likely = choices + freedom / 2 * math.log(noise_share) > -_CHANCE_LOG_ODDS
    # With k = n there is no support to pick, and the other starts show what chance achieves.
    return has_few or (is_likely and problem.operator.k < problem.operator.n)


def _clear_freedom(problem: Problem, x: np.ndarray) -> int:
    """`_freedom` without the rows that are too weak to rise above the noise and the misfit."""
    is_weak = problem.row_power * problem.mean_intensity < _CLEAR_OF_NOISE * problem.noise
    return _freedom(problem, x) - int(np.sum(is_weak & problem.readings.exact))


def _freedom(problem: Problem, x: np.ndarray) -> int:
    return int(problem.readings.exact.sum() - np.count_nonzero(x) * (1 + problem.is_complex))
