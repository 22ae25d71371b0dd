"""The linear step of your own masks: factorised once for all outputs, then two matrix products."""

import threading
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import distance
from phaseless.recovery.propagation import Solution

# Outputs that go through each product together.
_SLOTS = 128
# What single precision can tell from nothing, as a share of a power.
_RESOLVED = 1e-10
# A constant field is taken to be within the masks' reach if they leave less of it than this.
_UNREACHED = 1e-5


class _Factors(NamedTuple):
    """Φ = √rows·basis·back⁻¹, where the basis has orthonormal columns."""

    synthesis: np.ndarray
    analysis: np.ndarray
    back: np.ndarray
    shares: np.ndarray
    ones: np.ndarray
    spreads: np.ndarray
    """(coefficient, pixel): the variance that a unit of each adds to each."""
    unseen: np.ndarray
    """Each pixel's variance from what no mask sees, for a field that gives a unit of light."""


_FACTORS: weakref.WeakKeyDictionary[MatrixOperator, _Factors] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


def _factorised(operator: MatrixOperator) -> _Factors:
    """From the eigenvectors of Φ†Φ, without the column of a reference."""
    masks = operator.masks[:, : operator.n - operator.ends_in_reference]
    masks, rows = masks.astype(np.result_type(masks, np.float64)), len(masks)
    gram = masks.conj().T @ masks / rows
    powers, directions = scipy.linalg.eigh(gram, driver="evr", check_finite=False)
    seen = powers > _RESOLVED * powers[-1]
    back = directions[:, seen] / np.sqrt(powers[seen])
    fields = masks @ back
    return _Factors(
        np.ascontiguousarray(fields.T, np.complex64),
        (fields.conj() / rows).astype(np.complex64),
        back,
        (powers[seen] / powers.sum()).astype(np.float32),
        fields.conj().mean(axis=0).astype(np.complex64),
        (np.abs(back.T) ** 2).astype(np.float32),
        np.sum(np.abs(directions[:, ~seen]) ** 2, axis=1) / powers.sum(),
    )


class MatrixMasks:
    def __init__(self, operator: MatrixOperator, parts: int, outputs: int) -> None:
        with _LOCK:
            if operator not in _FACTORS:
                _FACTORS[operator] = _factorised(operator)
            self._operator, self._factors = operator, _FACTORS[operator]
        self.is_real, self.has_reference = operator.is_real, operator.ends_in_reference
        self.shares, lanes = self._factors.shares, parts * min(outputs, _SLOTS)
        self.messages, self.fields = np.zeros((2, lanes, operator.rows), np.complex64)
        self.observed, self.coefficients = np.zeros((2, lanes, len(self.shares)), np.complex64)

    @property
    def ones(self) -> np.ndarray | None:
        ones = self._factors.ones
        return ones if 1 - np.vdot(ones, ones).real > _UNREACHED else None

    def analyse(self, states: np.ndarray) -> None:
        active = np.flatnonzero(states["active"])
        self.observed[active] = self.messages[active] @ self._factors.analysis

    def synthesise(self, states: np.ndarray) -> None:
        active = np.flatnonzero(states["active"])
        self.fields[active] = self.coefficients[active] @ self._factors.synthesis

    def apart(self, a: np.ndarray, b: np.ndarray) -> float:
        # The basis of real masks is real, so conjugate fields have conjugate coefficients.
        twins = (b, b.conj()) if self._operator.hides_conjugate else (b,)
        return min(distance(a, each) for each in twins) ** 2

    def in_pixels(self, solutions: Sequence[Solution]) -> tuple[np.ndarray, np.ndarray]:
        """A reference is one more pixel, whose error is taken as that of a mean of the readings."""
        factors, rows = self._factors, self._operator.rows
        means, lights, messages = (
            np.array([[getattr(each, name)] for each in solutions])
            for name in ("mean", "light", "message")
        )
        coefficients = np.array([each.coefficients for each in solutions])
        values = (coefficients.reshape(-1, len(factors.shares)) @ factors.back.T).reshape(
            *coefficients.shape[:2], -1
        )
        priors = lights * factors.shares
        errors = priors / (1 + priors * rows / (messages + 1e-300))
        variances = errors.astype(np.float32) @ factors.spreads + lights * factors.unseen
        if self.has_reference:
            beams = np.zeros((*values.shape[:2], 1), complex)
            beams[:, 0, 0] = [each.beam for each in solutions]
            values, variances = np.dstack([values, beams]), np.hstack([variances, messages / rows])
        values = values * np.sqrt(means)[..., None]
        return values.real if self.is_real else values, np.sqrt(means * variances)
