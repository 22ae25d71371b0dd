"""Full fields under your own masks, by expectation propagation over many outputs at once.

That method takes the masks to be in general position. Masks need not be, so it is first tried on a
few random fields. This shows whether it works for them, and how far to widen its error bars.
"""

import math
import weakref
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import Fit, Readings, distance, energy_of, prepare
from phaseless.recovery.matrix._factors import Factors, MatrixBlock, factors_of
from phaseless.recovery.matrix._offset import with_offset
from phaseless.recovery.propagation import (
    Solution,
    dense_fit,
    is_concentrated,
    propagate,
    where_lit,
)

_PROBES = 8
# The probes' noise, as the variance of a field of intensity 1, and their reference's amplitude.
_PROBE_NOISE, _PROBE_REFERENCE = 1e-3, 1.5
# A probe whose squared error is this share of its energy was not found.
_WRONG = 0.4
# Errors beyond this many times the predicted variance are taken not to fall with the noise.
_MOST_WIDENING = 2.0
# Readings that are missing leave their mark on structured masks from this share on.
_MANY_MISSING = 0.02
# A field this nearly real lies close to its conjugate, where real masks hardly see a difference.
_NEARLY_REAL = 0.8
_ADVICE = "take more masks"


class _Widening(NamedTuple):
    factor: float
    floor: float
    """A squared error that every output has, over its energy."""


_PROBED: weakref.WeakKeyDictionary[MatrixOperator, tuple[bytes, _Widening | None]] = (
    weakref.WeakKeyDictionary()
)


def propagated(operator: MatrixOperator, outputs: Sequence[Readings]) -> list[Fit | None]:
    """None for each output that needs the thorough solver."""
    fits = _propagated(operator, outputs)
    if not operator.ends_in_reference:
        return fits
    return [
        fit
        if fit is None or readings.noise_known
        else with_offset(operator, readings, fit, lambda each: _propagated(operator, [each])[0])
        for readings, fit in zip(outputs, fits, strict=True)
    ]


def _propagated(operator: MatrixOperator, outputs: Sequence[Readings]) -> list[Fit | None]:
    factors = factors_of(operator) if operator.rows > operator.n else None
    missing = np.mean([np.isnan(each.y) for each in outputs], axis=0) > 0.5
    if (
        factors is None
        or missing.mean() > 0.5
        or (widening := _widening(operator, factors, missing)) is None
    ):
        return [None] * len(outputs)

    def solve(lit: list[Readings]) -> Iterator[Fit | None]:
        return map(partial(_fit, operator, widening), lit, *_solved(operator, factors, lit))

    dtype = np.float64 if operator.is_real else np.complex128
    return where_lit(outputs, solve, dtype, has_offset=not operator.ends_in_reference)


def _solved(
    operator: MatrixOperator, factors: Factors, outputs: Sequence[Readings]
) -> tuple[list[Solution], np.ndarray, np.ndarray]:
    """The solutions, their values, and the errors that expectation propagation predicts."""
    block = MatrixBlock(operator, factors, len(outputs))
    solutions = propagate(block, outputs, is_real=operator.is_real)
    values = np.array([each.coefficients * each.mean**0.5 for each in solutions]) @ factors.back.T
    stderr = np.outer([math.sqrt(each.mean * each.variance) for each in solutions], factors.spreads)
    return solutions, values.real if operator.is_real else values, stderr


def _fit(
    operator: MatrixOperator,
    widening: _Widening,
    readings: Readings,
    solution: Solution,
    values: np.ndarray,
    stderr: np.ndarray,
) -> Fit | None:
    scene = values[: operator.n - operator.ends_in_reference]
    is_nearly_real = operator.hides_conjugate and abs(values @ values) > _NEARLY_REAL * energy_of(
        values
    )
    if solution.is_corroborated and (
        is_nearly_real or (is_concentrated(solution, values) and not operator.ends_in_reference)
    ):
        return None
    stderr = np.sqrt(widening.factor * stderr**2 + widening.floor * energy_of(scene) / len(scene))
    fit = dense_fit(solution, readings, values, stderr, _ADVICE)
    if not operator.outside_power:
        return fit
    unit = solution.mean / float(operator.row_powers().mean())
    tail = 0.0 if fit.explained else max(solution.noise - solution.stated, 0.0) * unit
    return fit._replace(tail_energy=tail, hidden_energy=solution.stated * unit, misfit=None)


def _widening(operator: MatrixOperator, factors: Factors, missing: np.ndarray) -> _Widening | None:
    missing = missing & (missing.mean() > _MANY_MISSING)
    key, known = np.packbits(missing).tobytes(), _PROBED.get(operator)
    if known is None or known[0] != key:
        known = _PROBED[operator] = key, _probed(operator, factors, missing)
    return known[1]


def _probed(operator: MatrixOperator, factors: Factors, missing: np.ndarray) -> _Widening | None:
    rng, count = np.random.default_rng(0), operator.n - operator.ends_in_reference
    real, imaginary = rng.normal(size=(2, _PROBES, operator.n))
    truths = real if operator.is_real else real + 1j * imaginary
    if operator.ends_in_reference:
        truths[:, -1] = _PROBE_REFERENCE * np.std(truths[:, :-1] @ operator.masks[:, :-1].T)
    clean = np.abs(truths @ operator.masks.T) ** 2
    variance = 2 * _PROBE_NOISE * clean.mean() * (clean + _PROBE_NOISE * clean.mean())
    noisy = np.where(missing, np.nan, clean + np.sqrt(variance) * rng.normal(size=clean.shape))
    outputs = [prepare(operator.rows, *each, None) for each in zip(noisy, variance, strict=True)]
    errors, predicted = [], []
    for each, truth, solution, values, stderr in zip(
        outputs, truths[:, :count], *_solved(operator, factors, outputs), strict=True
    ):
        if solution.is_corroborated:
            twins = (values, values.conj()) if operator.hides_conjugate else (values,)
            nearest = min(distance(twin[:count] * each.unit, truth) for twin in twins)
            errors.append(nearest**2 / energy_of(truth))
            predicted.append(energy_of(stderr[:count] * each.unit) / energy_of(truth))
    if 2 * len(errors) < _PROBES or max(errors) > _WRONG:
        return None
    error, expected = float(np.mean(errors)), float(np.mean(predicted))
    factor = min(max(error / expected, 1.0), _MOST_WIDENING)
    return _Widening(factor, max(error - factor * expected, 0.0))
