"""Your own masks, factorised once for all outputs, and their linear step as two matrix products."""

import threading
import weakref
from typing import NamedTuple

import numpy as np
import scipy.linalg

from phaseless.instrument.masks import MatrixOperator
from phaseless.recovery.core import Readings, distance

# Outputs that go through each product together.
_SLOTS = 128
# Masks whose singular values span more than this are left to the solver that works in double.
_WORST_CONDITION = 1e4
# The reference beam's share of the mean reading, in each start.
_REFERENCE_SHARES = (None, 0.8, 0.5, 0.2)


class Factors(NamedTuple):
    """Φ = basis·back⁻¹, where the basis has orthonormal columns."""

    basis: np.ndarray
    adjoint: np.ndarray
    back: np.ndarray
    shares: np.ndarray
    """The share of the light that a random field puts on each column. A reference's is infinite."""
    spreads: np.ndarray
    """Each pixel's error, if the coefficients have a squared error of 1 in all."""


_FACTORS: weakref.WeakKeyDictionary[MatrixOperator, Factors | None] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()


def factors_of(operator: MatrixOperator) -> Factors | None:
    """None if the masks do not see every field well enough."""
    with _LOCK:
        if operator not in _FACTORS:
            _FACTORS[operator] = _factorised(operator)
        return _FACTORS[operator]


def _factorised(operator: MatrixOperator) -> Factors | None:
    """From the eigenvectors of Φ†Φ. A reference's column is kept apart, as the last."""
    masks = operator.masks.astype(np.result_type(operator.masks, np.float64))
    rows, means = len(masks), masks[:, :-1].mean(axis=0)
    if operator.ends_in_reference:
        masks = masks[:, :-1] - means
    powers, directions = scipy.linalg.eigh(masks.conj().T @ masks, driver="evr", check_finite=False)
    if not powers[0] * _WORST_CONDITION**2 > powers[-1]:
        return None
    back, shares = directions / np.sqrt(powers), powers / powers.sum()
    basis = masks @ back
    if operator.ends_in_reference:
        basis, shares = np.column_stack([basis, np.full(rows, rows**-0.5)]), np.r_[shares, np.inf]
        back = np.block([[back, np.zeros((len(back), 1))], [-means @ back, rows**-0.5]])
    back, basis = back * rows**0.5, basis.astype(np.complex64)
    spreads = np.linalg.norm(back, axis=1) / len(back) ** 0.5
    return Factors(basis, np.ascontiguousarray(basis.conj()), back, shares, spreads)


class MatrixBlock:
    def __init__(self, operator: MatrixOperator, factors: Factors, outputs: int) -> None:
        self._operator, self._factors = operator, factors
        slots = min(outputs, _SLOTS)
        self.messages, self.fields = np.zeros((2, slots, operator.rows), np.complex64)
        self.coefficients = np.zeros((slots, operator.n), np.complex64)
        # The light that the masks modulate, over the mean reading.
        self._modulated = np.ones(slots)

    def project(self, states: np.ndarray) -> None:
        rows, active = self._operator.rows, np.flatnonzero(states["active"])
        prior = rows * self._modulated[active, None] * self._factors.shares
        gains = (1 / (1 + states["message"][active, None] / prior)).astype(np.float32)
        found = self.messages[active] @ self._factors.adjoint * gains
        self.fields[active] = found @ self._factors.basis.T
        found *= np.float32(rows**-0.5)
        states["kept"][active] = np.minimum(gains.sum(axis=1) / rows, 0.9)
        states["moved"][active] = np.sum(np.abs(found - self.coefficients[active]) ** 2, axis=1)
        self.coefficients[active] = found

    def start(self, slot: int, number: int, readings: Readings) -> tuple[float, float]:
        """Beside a reference of share s, a speckle's readings have the variance 1 − s²."""
        if not self._operator.ends_in_reference:
            return 0.0, 1.0
        y = readings.y[~np.isnan(readings.y)]
        share = _REFERENCE_SHARES[number] or max(1 - y.var() / y.mean() ** 2, 0.01) ** 0.5
        self._modulated[slot] = max(1 - share, 1e-9)
        return share**0.5, self._modulated[slot]

    def apart(self, a: np.ndarray, b: np.ndarray) -> float:
        # The basis of real masks is real, so conjugate fields have conjugate coefficients.
        twins = (b, b.conj()) if self._operator.hides_conjugate else (b,)
        return min(distance(a, each) for each in twins) ** 2
