"""From a solution to the facts that the verdict needs."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from phaseless.calibration import noise_variance
from phaseless.recovery.core import CONFIRMED, Fit, Readings, energy_of, too_dark, within_noise
from phaseless.recovery.propagation._engine import LOST, Solution
from phaseless.recovery.propagation._kernels import LEAST_VARIANCE

# A pattern that gains this much χ² shows a misfit.
_PATTERNED = 30.0
# The method's own approximations leave patterns and raise χ², by about these multiples of the
# solution's variance for each reading.
_OWN_PATTERN, _OWN_CHI2 = 1.5, 5.0
# With more noise than this, as the variance of a field of intensity 1, no start leads anywhere.
_HOPELESS = 0.11
# Noise can be to blame for a failure from this much on.
_NOISY = 0.02
# A solution with more variance than this counts only if the stated noise accounts for that. Any
# solution must give this share of the mean reading.
_VAGUE, _LEAST_LIGHT = 0.04, 0.5
# With fewer spare readings than this for each real unknown, other signals fit as well.
_FEWEST_SPARE = 0.12
# The readings of a speckle are this often within this share of their mean from zero.
_DARKEST = 0.01
# So many pixels hold all the light if the rest is within this many times the error, or this share.
_FEW, _NOTHING_ELSE, _LITTLE_ELSE = 8, 3.0, 0.03


Found = TypeVar("Found", Fit, Fit | None)


def where_lit(
    outputs: Sequence[Readings],
    decode: Callable[[list[Readings]], Iterable[Found]],
    dtype: type,
    *,
    has_offset: bool = True,
) -> list[Found]:
    """Decode together the outputs that are not too dark, each less the offset of raw counts."""
    levelled = [_without_offset(each) if has_offset else (each, 0.0) for each in outputs]
    lit = [at for at, (each, _) in enumerate(levelled) if not _is_too_dark(each)]
    fits = dict(zip(lit, decode([levelled[at][0] for at in lit]) if lit else (), strict=True))
    found: list[Found] = []
    for at, (readings, offset) in enumerate(levelled):
        fit = fits[at] if at in fits else too_dark(readings, dtype)
        found.append(fit._replace(background=offset) if fit and offset and at in fits else fit)
    return found


def _is_too_dark(readings: Readings) -> bool:
    """Whether a dense field is beyond recovery in this noise."""
    if not readings.noise_known:
        return not np.any(readings.y > 0)
    mean = float(np.add.reduce(readings.y)) / len(readings.y)
    if math.isnan(mean):
        mean = float(np.nansum(readings.y)) / max(int(np.sum(~np.isnan(readings.y))), 1)
    return not noise_variance(readings.law, max(mean, 0.0)) < 2 * _HOPELESS * max(mean, 0.0) ** 2


def _without_offset(readings: Readings) -> tuple[Readings, float]:
    """Raw counts less their darkest, which stand in for a dark; and that level."""
    if readings.dark_known or not readings.exact.any():
        return readings, 0.0
    y = readings.y[readings.exact]
    low = float(np.quantile(y, _DARKEST))
    offset = low - _DARKEST * (float(y.mean()) - low)
    return readings._replace(y=readings.y - offset), offset


def is_concentrated(solution: Solution, values: np.ndarray) -> bool:
    """Whether a few pixels hold the light. Phase-only masks may then fit other pixels as well."""
    powers = values.real**2 + values.imag**2
    total, brightest = float(np.add.reduce(powers)), float(powers.max())
    if len(values) < 2 * _FEW or 2 * _FEW * brightest < total:
        return False
    rest = 1 - float(np.partition(powers, -_FEW)[-_FEW:].sum()) / total
    return rest <= max(_NOTHING_ELSE * solution.variance, _LITTLE_ELSE)


def dense_fit(
    solution: Solution, readings: Readings, values: np.ndarray, stderr: np.ndarray, advice: str
) -> Fit:
    """For a field in which every pixel is an unknown, so that there is no tail."""
    ratio, freedom = solution.noise / solution.stated, max(solution.freedom, 1.0)
    is_exact = solution.noise < 100 * LEAST_VARIANCE
    is_noise = (
        is_exact
        or not readings.noise_known
        or within_noise(ratio * freedom / (1 + _OWN_CHI2 * solution.variance), freedom)
    )
    has_no_pattern = (
        is_exact
        or solution.pattern < _PATTERNED + _OWN_PATTERN * solution.variance * len(readings.y)
    )
    has_few = solution.freedom < _FEWEST_SPARE * len(values) * (1 + np.iscomplexobj(values))
    rival, obstacle = "", ""
    if has_few:
        rival = "There are too few independent readings to single out one signal"
    elif solution.has_rival and solution.noise < LOST / 10:
        rival = "Another start led to a different signal that fits as well"
    elif not solution.is_corroborated or _could_be_chance(
        solution, readings.noise_known and is_noise
    ):
        obstacle = "No start led to a signal that explains the readings"
    beyond = solution.noise - solution.stated if not is_noise else 0.0
    return Fit(
        _all_indices(len(values)),
        values,
        stderr,
        reduced_chi2=ratio if readings.noise_known else float(not is_exact),
        explained=is_noise and has_no_pattern and not obstacle,
        tail_energy=0.0,
        hidden_energy=0.0,
        detection_limit=CONFIRMED * float(stderr[0]),
        advice=advice,
        rival=rival,
        obstacle=obstacle,
        noise_limited=solution.stated > _NOISY,
        consistent=is_noise and has_no_pattern and not obstacle,
        # A field's noise σ² gives a speckle's readings the variance 2·σ², and they vary by 1.
        misfit=min(2 * max(beyond, solution.noise * solution.pattern / freedom), 1.0),
    )


def _could_be_chance(solution: Solution, is_as_stated: bool) -> bool:
    """Readings of no field at all can also settle, on a vague solution or on one without light."""
    is_vague = solution.variance > _VAGUE and not is_as_stated
    return is_vague or energy_of(solution.coefficients) < _LEAST_LIGHT


@lru_cache(4)
def _all_indices(count: int) -> np.ndarray:
    indices = np.arange(count)
    indices.flags.writeable = False
    return indices
