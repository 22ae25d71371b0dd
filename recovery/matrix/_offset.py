"""The unknown zero of readings that were taken beside a reference beam.

A reading is r² + 2·r·Re a + |a|² + offset. The first two terms fix only r² + offset and r·a. So the
offset shows in the last term alone, which for a given r·a is in proportion to 1/r².
"""

from collections.abc import Callable

import numpy as np

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import Fit, Readings, objection_to
from phaseless.recovery.misfit import regress

_STEPS = 6
# The offset is moved while the last term's error stands this many standard errors high.
_SIGNIFICANT = 5.0
# One step changes r² by at most this factor, and one without evidence by the second.
_LARGEST_STEP, _BLIND_STEP = 8.0, 3.0
# An offset is kept if it leaves less than this share of the squared residual.
_BETTER = 0.8


def with_offset(
    operator: MatrixOperator, readings: Readings, fit: Fit, decode: Callable[[Readings], Fit | None]
) -> Fit:
    """Find 1/r² by the secant method, and decode without the offset that goes with it."""
    offset, last, best, least = 0.0, None, fit, np.inf
    for step in range(_STEPS):
        if objection_to(fit) or not fit.reduced_chi2:
            break
        power, modulated = abs(fit.values[-1]) ** 2, operator.masks[:, :-1] @ fit.values[:-1]
        errors = (readings.y - offset - np.abs(modulated + fit.values[-1]) ** 2)[readings.exact]
        if errors.var() < least * (_BETTER if not best.background else 1):
            best, least = fit, errors.var()
        terms = np.column_stack([np.abs(modulated) ** 2, np.ones(operator.rows)])[readings.exact]
        line = regress(terms, errors, np.ones(len(errors)))
        inverse, gap = 1 / power, line.coefficients[0] / power
        if line.residuals.var() * (1 + _SIGNIFICANT**2 / len(errors)) < errors.var():
            slope = -1.0 if last is None else min((gap - last[1]) / (inverse - last[0]), -0.1)
            wanted = np.clip(
                inverse - gap / slope, inverse / _LARGEST_STEP, inverse * _LARGEST_STEP
            )
            last = inverse, gap
        elif step:
            break
        else:
            # A poor fit can hide the evidence, so one step is taken without any.
            wanted = inverse / _BLIND_STEP
        offset += power - 1 / wanted
        if (moved := decode(readings._replace(y=readings.y - offset))) is None:
            break
        fit = moved._replace(background=offset)
    return best
