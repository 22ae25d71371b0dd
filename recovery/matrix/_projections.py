"""Estimates of a signal that need not be sparse, by projections."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.matrix._problem import Problem

_RANDOM_STARTS = 4
_ITERATIONS = 400
# Luke's relaxation of averaged reflections. Nearer 1 escapes more local minima, and settles later.
_RELAXATION = 0.92
_POWER_ITERATIONS = 60


def dense_estimates(problem: Problem) -> Iterator[np.ndarray]:
    """From a spectral start, from flat phases (right for a strong reference), and from chance."""
    basis, adjoint, back = _range_of(problem.operator)
    for start in _starts(problem, basis, adjoint):
        yield back @ (adjoint @ _converge(problem, basis, adjoint, start))


@lru_cache(1)
def _range_of(operator: MatrixOperator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An orthonormal basis of the masks' fields, its adjoint, and the way back to the pixels."""
    masks = operator.columns(np.arange(operator.n))
    basis, strengths, directions = np.linalg.svd(masks, full_matrices=False)
    rank = strengths > 1e-12 * strengths[0]
    basis, back = basis[:, rank], directions[rank].conj().T / strengths[rank]
    return basis, np.ascontiguousarray(basis.conj().T), back


def _starts(problem: Problem, basis: np.ndarray, adjoint: np.ndarray) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)

    def noise() -> np.ndarray:
        real, imaginary = rng.normal(size=(2, problem.operator.rows))
        return real + 1j * imaginary if problem.is_complex else real

    field, weights = noise(), problem.contrasts() + 0.5
    for _ in range(_POWER_ITERATIONS):
        field = basis @ (adjoint @ (weights * field))
        field /= np.linalg.norm(field) or 1
    yield field
    yield np.ones(problem.operator.rows, basis.dtype)
    for _ in range(_RANDOM_STARTS):
        yield noise()


def _converge(
    problem: Problem, basis: np.ndarray, adjoint: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Alternating projections; if they stall, relaxed reflections and then projections again."""

    def alternate(field: np.ndarray) -> np.ndarray:
        misfit = np.inf
        for _ in range(_ITERATIONS):
            field = basis @ (adjoint @ problem.projected(field))
            before, misfit = misfit, problem.misfit(field)
            if misfit > 0.9995 * before or misfit < 1e-28:
                break
        return field

    plain = state = alternate(start)
    if problem.misfit(plain) < 1e-12:
        return plain
    for _ in range(_ITERATIONS):
        measured = problem.projected(state)
        spanned = basis @ (adjoint @ (2 * measured - state))
        state = _RELAXATION * (state + spanned - measured) + (1 - _RELAXATION) * measured
    return min(plain, alternate(state), key=problem.misfit)
