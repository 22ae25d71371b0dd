"""Signals that a decoder rules out on an ideal bench, but that effects could make fit as well."""

import numpy as np

from phaseless.recovery.core import ANOTHER_START, OTHER_PLACES, energy_of, thresholds
from phaseless.recovery.examination._searching import (
    Attempt,
    Guess,
    has_the_same_entries,
    with_model,
)
from phaseless.recovery.examination._shown import in_scene
from phaseless.recovery.model import Model

# Entries are moved on towards a better fit until so many places have been tried.
_MOST_TRIED = 30


def with_rivals(attempt: Attempt) -> Attempt:
    """The best of the signals that look alike, with a rival if another predicts about as well."""
    if attempt.model is None or attempt.fit.rival:
        return attempt
    is_sparse = attempt.model.output.light.unknowns.is_sparse
    tried = (_other_places if is_sparse else _other_starts)(attempt, attempt.model)
    best, margin = max(tried, key=lambda each: each.merit), thresholds.LOG_ODDS
    if is_sparse and best.model and not best.model.reaches_the_noise:
        margin *= thresholds.MISFIT_MARGIN
    if all(each.merit < best.merit - margin or _are_alike(each, best) for each in tried):
        return best
    return best._replace(fit=best.fit._replace(rival=OTHER_PLACES if is_sparse else ANOTHER_START))


def _other_places(attempt: Attempt, model: Model) -> list[Attempt]:
    """Entries that are moved keep their effects."""
    unknowns, readings = model.output.light.unknowns, model.output.readings
    known, tried, centre = {name: model.parameters[name] for name in model.named}, [attempt], None
    while (best := max(tried, key=lambda each: each.merit)) is not centre and len(
        tried
    ) < _MOST_TRIED:
        centre = best
        for fit in unknowns.similar(attempt.searched, best.fit._replace(background=0.0)):
            if not any(has_the_same_entries(fit, each.fit) for each in tried):
                other = attempt._replace(fit=fit, model=None)
                tried.append(with_model(unknowns, readings, other, known, model.named, model.fixed))
    return tried


def _other_starts(attempt: Attempt, model: Model) -> list[Attempt]:
    """A dense field from another start has only the effects that a camera's outputs share."""
    unknowns, readings = model.output.light.unknowns, model.output.readings
    named = model.named & model.fixed
    known = {name: model.parameters[name] for name in named}
    searched = Guess(parameters=known).levelled(readings)
    fits = (in_scene(unknowns.shown, each) for each in unknowns.similar(searched, attempt.fit))
    others = (Attempt(searched, each, None) for each in fits)
    return [
        attempt,
        *(with_model(unknowns, readings, x, known, named, model.fixed) for x in others),
    ]


def _are_alike(a: Attempt, b: Attempt) -> bool:
    """Dense fields are, if each would serve as an approximation of the other."""
    if not (a.model and b.model) or (unknowns := a.model.output.light.unknowns).is_sparse:
        return a.model is None or has_the_same_entries(a.fit, b.fit)
    one, other = a.model.parts[0], b.model.parts[0]
    twins = (other, other.conj())[: 1 + unknowns.operator.hides_conjugate]
    overlap = max(abs(np.vdot(one, each)) for each in twins) ** 2
    return overlap >= thresholds.LEAST_FIDELITY * energy_of(one) * energy_of(other)
