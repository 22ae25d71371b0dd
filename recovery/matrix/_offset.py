"""A background beside a reference beam.

A reading is background + r² + 2·Re(r̄z) + |z|². The first three terms fix only background + r² and
r̄z, so a fit would creep along that valley. But for a given r̄z the last term goes as 1/r², and a
regression on it says where to go.
"""

from collections.abc import Callable

import numpy as np

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import Fit, Readings, thresholds

# The most steps, and the factor by which one may change r².
_STEPS, _LARGEST_STEP = 8, 4.0


def with_offset(
    operator: MatrixOperator, readings: Readings, fit: Fit, decode: Callable[[Readings], Fit]
) -> Fit:
    rows = readings.exact
    for _ in range(_STEPS if fit.values.any() and rows.sum() > operator.n else 0):
        field, reference = operator.masks[rows, :-1] @ fit.values[:-1], fit.values[-1]
        terms = np.column_stack([np.abs(field) ** 2, 2 * (reference.conj() * field).real])
        terms, y = terms - terms.mean(axis=0), readings.y[rows] - readings.y[rows].mean()
        inverse = np.linalg.pinv(terms)
        own, cross = inverse @ y
        stderr = np.linalg.norm(inverse[0]) * np.std(y - terms @ (own, cross))
        if not abs(own - cross) > thresholds.SIGMAS * stderr:
            break
        growth = min(cross / max(own, cross / _LARGEST_STEP, 1e-300), _LARGEST_STEP)
        offset = fit.background + abs(reference) ** 2 * (1 - max(growth, 1 / _LARGEST_STEP))
        if not (moved := decode(readings._replace(y=readings.y - offset))).values.any():
            break
        fit = moved._replace(background=offset + moved.background)
    return fit
