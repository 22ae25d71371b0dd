"""Holding a Cphase answer against all the readings."""

import math

import numpy as np

from phaseless.recovery.core import Fit, needed_log_odds, thresholds, trimmed, within_noise
from phaseless.recovery.cphase._kernels import linked_groups, weigh_signs
from phaseless.recovery.cphase._sketch import Patch, Sketch

ADVICE = "raise k if the scene has more large entries"
# Values that were not refitted may be off by this many standard errors.
_ERROR_MARGIN = 2.0
# A turned sign costs four times its entry's energy, and may cost as much as the tail does.
_UNSETTLED_SHARE = 0.25
# The lit rows bear out a tail if their scatter, over what it predicts, lies in this range.
_TAIL_RANGE = (0.6, 1.5)


def check(
    sketch: Sketch, indices: np.ndarray, values: np.ndarray, stderr: np.ndarray, *, refitted: bool
) -> Fit:
    readings, patch = sketch.readings, sketch.patch(indices)
    field, clear = patch.field(values), sketch.clear_of(patch)
    errors: np.ndarray = np.zeros(len(patch.rows))
    lit = patch.readings
    if not refitted and np.isfinite(stderr).all():
        # Values from block B alone miss the other rows by their own errors.
        errors = np.bincount(patch.columns.rows, stderr[patch.columns.owners] ** 2)
        lit = lit._replace(extra=lit.extra + (2 * _ERROR_MARGIN * field) ** 2 * errors)
    lit_chi2 = lit.deviations(field**2).chi2
    lit_freedom = int(patch.readings.exact.sum()) - len(indices)
    dark = readings.variance_at(0.0)[clear]
    clear_chi2 = float(np.sum(readings.y[clear] ** 2 / dark))

    weights = sketch.dark_weights[clear]
    tail, reach = sketch.tail_energy(patch), float(np.sum(weights * sketch.density[clear]))
    spread = thresholds.CONFIRMED * math.sqrt(weights.sum()) + thresholds.DARK_SLACK * weights.sum()
    spread *= math.sqrt(readings.law.floor)
    hidden = spread / reach if reach else math.inf
    explained = (
        tail <= hidden
        and within_noise(lit_chi2, lit_freedom)
        and within_noise(clear_chi2, len(dark))
    )
    # The chance that a pixel lights no usable row is about exp(−its expected number of them).
    sees_all = sketch.density[readings.exact].sum() > needed_log_odds(sketch.operator.n)
    certain_tail = 0.0 if explained else tail
    noise, allowed = patch.noise(field, certain_tail), _UNSETTLED_SHARE * certain_tail
    is_tail = False
    if not explained and lit.exact.any():
        squares = (patch.amplitudes - np.abs(field))[lit.exact] ** 2
        # Values that were not refitted leave a pattern in the residual, which is no misfit.
        foreseen = (noise + _ERROR_MARGIN**2 * errors)[lit.exact]
        is_tail = _bears_out_a_tail(patch, squares / foreseen, readings.y[clear], dark, refitted)
        is_tail &= tail < _UNSETTLED_SHARE * (values @ values) or not refitted
        misfit = max(
            float(np.mean(trimmed(squares))) - _TAIL_RANGE[1] * float(foreseen.mean()), 0.0
        )
        noise, allowed = (
            noise + thresholds.MISFIT_MARGIN * misfit,
            allowed + thresholds.MISFIT_MARGIN * misfit,
        )
    is_open = _unsettled_energy(patch, values, noise) > allowed
    return Fit(
        indices,
        values,
        stderr,
        reduced_chi2=(lit_chi2 + clear_chi2) / max(lit_freedom + len(dark), 1),
        explained=explained,
        tail_energy=tail,
        hidden_energy=hidden if sees_all else math.inf,
        detection_limit=math.sqrt(2 * thresholds.READABLE * sketch.row_noise(certain_tail))
        if sees_all
        else math.inf,
        advice=ADVICE,
        consistent=is_tail,
        rival="The readings do not settle every sign" if is_open else "",
        obstacle="" if np.isfinite(stderr).all() else "An entry saturates every row that it lights",
    )


def _bears_out_a_tail(
    patch: Patch, ratios: np.ndarray, levels: np.ndarray, noise: np.ndarray, refitted: bool
) -> bool:
    """`ratios` are the lit rows' squared residuals over what a tail predicts, and `levels` the
    other rows. Unlike a background or a fixed beam, a tail differs from one of those to the next.
    Most faults show best where entries interfere."""
    if len(levels) < 2 or levels.var() - noise.mean() <= levels.mean() ** 2 or levels.mean() <= 0:
        return False
    shared = ratios[patch.occupancy[patch.readings.exact] > 1]
    most = max(ratios.mean(), shared.mean() if refitted and shared.size else 0.0)
    return bool(_TAIL_RANGE[0] * refitted < ratios.mean() and most < _TAIL_RANGE[1])


def _unsettled_energy(patch: Patch, values: np.ndarray, noise: np.ndarray) -> float:
    """The energy of entries whose sign could be turned, alone or as a group."""
    if len(values) < 2:
        return 0.0
    columns, magnitudes = patch.columns, np.abs(values)
    odds = weigh_signs(*columns, magnitudes, np.sign(values), patch.exact_amplitudes, noise, 0)
    needed = np.where(patch.readings.exact, np.sqrt(noise), np.inf)
    groups = linked_groups(columns.starts, columns.rows, magnitudes, needed)
    anchor = np.argmax(magnitudes)
    unsettled = (odds * np.sign(values) < thresholds.LOG_ODDS) | (groups != groups[anchor])
    # The largest entry defines the global sign, so only evidence against it counts.
    unsettled[anchor] = odds[anchor] * values[anchor] < 0
    return float(magnitudes[unsettled] @ magnitudes[unsettled])
