"""What the outputs of a camera share, fitted to many of them together."""

import math
from collections.abc import Sequence

import numpy as np

from phaseless.recovery.core import thresholds, within_noise
from phaseless.recovery.effects import (
    DRIFT,
    EFFECTS,
    FLICKER,
    STROKE,
    Cause,
    Parameters,
    motion,
    motion_profile,
)
from phaseless.recovery.model import Comparison, Model

# Fewer outputs than this cannot tell the source from their own noise.
_FEWEST_OUTPUTS = 8
# A squared residual counts up to this many variances.
_LARGEST_SQUARE = 16.0


def shared_effects(models: Sequence[Model], known: Parameters) -> tuple[Parameters, list[Cause]]:
    """The next step from the `known` parameters, with which the models were fitted."""
    frame = models[0].output.frame
    possible = (each for each in models[0].possible if all(each in m.possible for m in models))
    widths = {each: EFFECTS[each].widths(frame) for each in possible if EFFECTS[each].is_shared}
    comparison = Comparison([each.linearised([*widths]) for each in models], widths)
    solved = comparison.solved(comparison.chosen(known))
    damping, parameters, causes = float(np.mean([each.damping for each in models])), {}, []
    for name, (found, covariance) in solved.items():
        old = known.get(name, 0.0)
        new = found if name == STROKE.name else old + damping * (found - old)
        parameters[name], share = new.clip(*EFFECTS[name].bounds), models[0].share_of(name, new)
        causes.append(EFFECTS[name].cause(parameters[name], covariance, frame, share))
    # A drift that has just changed would be taken out twice.
    drift = solved.get(DRIFT.name, [np.zeros(1)])[0], known.get(DRIFT.name, np.zeros(1))
    change = DRIFT.gain(drift[0], drift[0], frame) / DRIFT.gain(drift[1], drift[1], frame) - 1
    if (power := _flicker(models, known.get(FLICKER.name), change)) is not None:
        parameters[FLICKER.name], size = power
        causes.append(FLICKER.of_size(size, size / math.sqrt(2 * frame.rows), frame))
    return parameters, causes


def _flicker(
    models: Sequence[Model], known: np.ndarray | None, drift: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Each mask's power less 1, shrunk by its own noise; and the true spread of that."""
    if len(models) < _FEWEST_OUTPUTS:
        return None
    lights = np.array([each.point.gain * each.point.at.intensity for each in models])
    errors, variances, inliers, _ = np.array([each.point.residuals for each in models]).swapaxes(
        0, 1
    )
    weights = inliers * lights / variances
    information = np.sum(weights * lights, axis=0) + 1e-300
    step = np.sum(weights * errors, axis=0) / information - drift
    noise = _sameness(models) / information
    # A fit absorbs part of most patterns and none of some, and this step suits both.
    spare = np.mean([each.point.residuals.variance / each.own_variance for each in models]) ** -0.5
    observed = spare * step if known is None else known + spare * step
    is_seen = inliers.sum(axis=0) >= _FEWEST_OUTPUTS / 2
    if known is None and within_noise(float(np.sum((step**2 / noise)[is_seen])), is_seen.sum()):
        return None
    noise, observed = spare**2 * noise, observed * is_seen
    spread = max(float(np.mean((observed**2 - noise)[is_seen])), 1e-12)
    if spread * information.mean() / 2 < thresholds.LEAST_GAIN * len(models):
        return None
    power = observed * spread / (spread + noise * (1 if known is None else spare))
    return power - power.mean(), math.sqrt(spread)


def shared_motion(models: Sequence[Model]) -> Cause | None:
    """From how the residuals grow towards both ends of the frame."""
    pull, information, spread = 0.0, 1e-300, 1e-300
    for model in models:
        point, (errors, variance, inliers, _) = model.point, model.point.residuals
        light = float(np.mean(np.abs(point.at.field) ** 2))
        pattern = inliers * motion_profile(len(errors)) * light * point.scatter.terms[1] / variance
        excess = np.minimum(errors**2 / variance, _LARGEST_SQUARE) - 1
        excess -= np.average(excess, weights=inliers + 1e-300)
        pull, information = pull + pattern @ excess, information + pattern @ pattern
        spread += pattern**2 @ np.maximum(excess**2, 2)
    stderr = math.sqrt(spread * _sameness(models)) / information
    wander = pull / information
    return motion(wander, stderr) if wander > math.sqrt(thresholds.RIVAL_CHI2) * stderr else None


def _sameness(models: Sequence[Model]) -> float:
    """How many outputs count as one. Neighbours within a speckle share all but the detector's
    noise, as far as their light is alike."""
    if len(models) < 2:
        return 1.0
    likeness = np.nan_to_num(np.corrcoef([each.point.at.intensity for each in models]))
    stated = np.mean([np.mean(each.point.scatter.stated / each.own_variance) for each in models])
    return 1 + (1 - float(stated)) * max(float(likeness.sum()) / len(models) - 1, 0.0)
