"""The prior of one output's parameters.

An effect that is too small to be told from chance can still move the values. So it stays in the
fit, with a prior no wider than what is left unexplained, and counts in the error bars.
"""

import math

import numpy as np

from phaseless.recovery.core import as_parts, energy_of
from phaseless.recovery.effects import (
    BACKGROUND,
    EFFECTS,
    Parameters,
)
from phaseless.recovery.model._fitted import Fitted
from phaseless.recovery.model._output import (
    DIFFUSE,
    NUISANCE,
    SECOND,
    VALUES,
)

# An effect at the width of its prior changes the readings by about this share of their spread.
_AT_FULL_WIDTH = 0.3
# One that is not named has at most this share of that width.
_UNNAMED = 0.6
# The width for a second part's values, over that for the first's.
_WEAKER = 0.4
# A background may cancel most of a reference, and so be this many times as large as usual.
_BESIDE_A_REFERENCE = 10.0


def prior_of(
    model: Fitted, free: list[str], gaps: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """The inverse covariance of the `free` parameters, before any reading."""
    widths = _of_the_light(model, gaps) | _of_the_effects(model, gaps, len(information))
    prior = np.diag(np.hstack([widths[each] for each in free]) ** -2.0)
    for turn in _unseen_turns(
        *(model.output.values(model.parameters, x) for x in (VALUES, SECOND))
    ):
        at, unit = slice(len(turn)), turn / (np.linalg.norm(turn) or 1)
        prior[at, at] += information.diagonal()[at].mean() * np.outer(unit, unit)
    return prior


def _of_the_light(model: Fitted, gaps: np.ndarray) -> Parameters:
    light, values = model.output.light, model.output.values(model.parameters)
    own, tail = (
        np.tile(light.widths(values), 1 + np.iscomplexobj(values)),
        model.noise.field + 1e-30,
    )
    # The errors of values that are held add to any references, as a tail does.
    held = 0.0 if light.is_exact else energy_of(light.fit.stderr)
    # Where those hold most of the light, wrong entries can give them. Any misfit may mean that.
    misfit = float(gaps**2 @ model.counts) / model.counts.sum() / (2 * model.output.frame.mean)
    held += misfit * (1 - light.unknowns.operator.distinct_share) / light.unknowns.row_powers.mean()
    nuisance = np.full(
        len(light.nuisance), math.sqrt(held + tail / light.unknowns.row_powers.mean())
    )
    nuisance[: light.places] = 1.0
    return {VALUES: own, SECOND: _WEAKER * own, NUISANCE: nuisance, DIFFUSE: np.array([tail])}


def _of_the_effects(model: Fitted, gaps: np.ndarray, count: int) -> Parameters:
    left = model.inliers @ gaps**2 / max(model.counts.sum() - count / 2, 1) / model.variation
    narrowing = min(math.sqrt(left) / _AT_FULL_WIDTH, _UNNAMED) + 1e-14
    widths = {
        name: effect.widths(model.output.frame) * (1 if name in model.named else narrowing)
        for name, effect in EFFECTS.items()
    }
    if model.output.light.unknowns.has_reference:
        widths[BACKGROUND.name] = _BESIDE_A_REFERENCE * BACKGROUND.widths(model.output.frame)
    return widths


def _unseen_turns(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Changes that no reading shows, and so are held: the parts' phases, and their mixing."""
    turns = [(second, -first)] * bool(len(second))
    if np.iscomplexobj(first):
        turns += [(1j * first, 0 * second)]
        turns += [(0 * first, 1j * second), (1j * second, 1j * first)] * bool(len(second))
    return [np.r_[as_parts(one), as_parts(other)] for one, other in turns]
