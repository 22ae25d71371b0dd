"""From readings to the fits of dense fields, in which every pixel is an unknown."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from phaseless.calibration import noise_variance
from phaseless.recovery.core import (
    TOO_FEW,
    Fit,
    Readings,
    Search,
    darkest_level,
    thresholds,
    too_dark,
    within_noise,
)
from phaseless.recovery.propagation._engine import Masks, Solution, propagate
from phaseless.recovery.propagation._state import LEAST_VARIANCE

FEW_PIXELS = 32
"""Below this, too little averages out for the method to give more than a start."""
# The method raises χ² a reading by this multiple of its solution's variance. Allowing for that
# spares dim frames a search for effects.
_OWN_ERROR = 3.0
# So many pixels count as few.
_FEW = 8

MasksFor = Callable[[int], Masks]
"""Gives the linear step for so many outputs."""


def dense_fits(
    masks_for: MasksFor,
    outputs: Sequence[Readings],
    search: Search,
    advice: str,
    *,
    has_reference: bool = False,
) -> list[Fit]:
    """Decode together the outputs that are not too dark."""
    offsets = [0.0 if has_reference else _offset(each, search) for each in outputs]
    levelled = [
        each._replace(y=each.y - offset) if offset else each
        for each, offset in zip(outputs, offsets, strict=True)
    ]
    lit = [at for at, each in enumerate(levelled) if not _is_too_dark(each)]
    fits = {}
    if lit:
        masks, starts = masks_for(len(lit)), [search.starts[at] for at in lit if search.starts]
        solutions = propagate(masks, [levelled[at] for at in lit], search._replace(starts=starts))
        for at, solution, parts, stderr in zip(
            lit, solutions, *masks.in_pixels(solutions), strict=True
        ):
            fit = _fit(outputs[at], offsets[at], advice, solution, parts, stderr)
            fits[at] = fit._replace(beam=0j) if has_reference else fit
    return [fits.get(at) or too_dark(each) for at, each in enumerate(levelled)]


def rough_fields(masks_for: MasksFor, readings: Readings, count: int) -> np.ndarray:
    """(start, pixel): where so many random starts lead, for an exact fit to go on from."""
    masks = masks_for(count)
    search = Search(tries=1, starts_differ=True)
    return np.array(masks.in_pixels(propagate(masks, [readings] * count, search))[0])[:, 0]


def _offset(readings: Readings, search: Search) -> float:
    """The darkest readings stand in for a dark, and are where a background is sought from."""
    is_sought = search.fits_effects and search.parts == 1 and not any(search.starts)
    return darkest_level(readings) if is_sought or not readings.dark_known else 0.0


def _is_too_dark(readings: Readings) -> bool:
    """Whether a dense field is beyond recovery in this noise."""
    if not readings.noise_known:
        return not np.any(readings.y > 0)
    mean = float(np.add.reduce(readings.y)) / len(readings.y)
    if math.isnan(mean):
        mean = float(np.nansum(readings.y)) / max(int(np.sum(~np.isnan(readings.y))), 1)
    mean = max(mean, 0.0)
    return not noise_variance(readings.law, mean) < thresholds.HOPELESS_NOISE * mean**2


def is_concentrated(fit: Fit) -> bool:
    """Whether a few pixels hold the light. Phase-only masks may then fit other pixels as well."""
    powers = fit.values.real**2 + fit.values.imag**2
    total = float(np.add.reduce(powers))
    if len(powers) < 2 * _FEW or 2 * _FEW * powers.max() <= total:
        return False
    return np.partition(powers, -_FEW)[-_FEW:].sum() >= thresholds.CONCENTRATED * total


def _fit(
    readings: Readings,
    offset: float,
    advice: str,
    solution: Solution,
    parts: np.ndarray,
    stderr: np.ndarray,
) -> Fit:
    ratio, freedom = solution.noise / solution.stated, max(solution.freedom, 1.0)
    is_exact, own = solution.noise < 100 * LEAST_VARIANCE, _OWN_ERROR * solution.variance
    is_noise = not readings.noise_known or within_noise(ratio * freedom / (1 + own), freedom)
    has_pattern = solution.pattern > thresholds.PATTERN_CHI2 + own * freedom
    explained = (
        solution.is_confirmed
        and solution.held_out is None
        and (is_exact or (is_noise and not has_pattern))
    )
    is_open = solution.freedom < thresholds.FEWEST_SPARE * parts[0].size * (
        1 + np.iscomplexobj(parts)
    )
    is_clean = solution.noise < thresholds.CLEAN * solution.light
    return Fit(
        _all_indices(parts.shape[1]),
        parts[0],
        stderr,
        reduced_chi2=ratio if readings.noise_known else float(not is_exact),
        explained=explained,
        tail_energy=0.0,
        hidden_energy=0.0,
        detection_limit=thresholds.CONFIRMED * float(stderr[0]),
        advice=advice,
        rival=TOO_FEW if is_open and solution.held_out is None else "",
        background=offset + solution.background * solution.mean,
        consistent=explained and (readings.noise_known or is_clean),
        beam=solution.beam * solution.mean**0.5,
        second=parts[1] if len(parts) > 1 else None,
        held_out=solution.held_out,
    )


@lru_cache(4)
def _all_indices(count: int) -> np.ndarray:
    indices = np.arange(count)
    indices.flags.writeable = False
    return indices
