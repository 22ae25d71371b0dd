"""What every design can do."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import (
    MAX_LENGTH,
    MAX_ROWS,
    MAX_SPARSITY,
    check_array_size,
    checked_int,
)
from phaseless.instrument.masks._sparse import Sparse, as_sparse

# How many mask entries are generated at a time: this trades memory for calls.
BLOCK_ENTRIES = 2**21


class Design(abc.ABC):
    """A matrix Φ of `rows` masks over `n` pixels, meant for signals with `k` large entries."""

    scheme: ClassVar[str]
    _layout_version: ClassVar[int] = 1
    n: int
    k: int

    @property
    @abc.abstractmethod
    def rows(self) -> int:
        """The number of masks, and so of readings in a frame."""

    def masks(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` of Φ, as an array of n columns with |entries| ≤ 1."""
        start = checked_int("start", start, 0, self.rows)
        stop = checked_int("stop", self.rows if stop is None else stop, start, self.rows)
        shape = (stop - start, self.n)
        dtype = np.dtype(np.float64 if self._is_real else np.complex128)
        check_array_size("these masks", shape, dtype.itemsize, "ask for fewer rows at a time")
        masks = np.empty(shape, dtype)
        width = max(BLOCK_ENTRIES // max(shape[0], 256), 1)
        for first in range(0, self.n if masks.size else 0, width):
            columns = np.arange(first, min(first + width, self.n))
            masks[:, first : first + width] = self._entries(columns, start, stop)
        return masks

    def intensities(self, x: ArrayLike | Sparse) -> np.ndarray:
        """|Φx|², for a `Sparse` or for an array of n values in any shape."""
        field = self._field(self._checked_signal(x))
        return field.real**2 + field.imag**2

    @property
    def _is_real(self) -> bool:
        """Whether the masks are real. Such masks cannot tell x from its conjugate."""
        return False

    @abc.abstractmethod
    def _entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Φ[start:stop, columns]."""

    @abc.abstractmethod
    def _field(self, signal: Sparse) -> np.ndarray:
        """Φx, for a checked signal."""

    def _of_right_length(self, x: ArrayLike | Sparse) -> Sparse:
        signal = as_sparse(x)
        if signal.n != self.n:
            raise InputError(
                f"the scene has {signal.n:,} pixels and the design {self.n:,}; "
                f"make a design with n = {signal.n}"
            )
        return signal

    def _checked_signal(self, x: ArrayLike | Sparse) -> Sparse:
        signal = self._of_right_length(x)
        if self._is_real and signal.values.dtype.kind == "c":
            if signal.values.imag.any():
                raise InputError(
                    f"the scene is complex, and this {self.scheme} design has real masks, which "
                    "recover only real scenes; use the fringe scheme"
                )
            return Sparse._trusted(signal.n, signal.indices, signal.values.real.copy())
        return signal

    def _set(self, **values: object) -> None:
        """Put resolved parameters into a frozen instance that is being built."""
        self.__dict__.update(values)

    def _check_size(self, max_sparsity: int = MAX_SPARSITY) -> None:
        n = checked_int("n", self.n, 1, MAX_LENGTH)
        k = checked_int("k", self.k, 1, MAX_LENGTH)
        if k > n:
            raise InputError(f"k = {k:,} is more than the n = {n:,} pixels; choose k ≤ n")
        self._set(n=n, k=checked_int("k", k, 1, max_sparsity))

    def _check_rows(self) -> None:
        if self.rows > MAX_ROWS:
            raise InputError(
                f"the design would have {self.rows:,} rows, past the limit of {MAX_ROWS:,}; "
                "choose a smaller k"
            )

    def _parameters(self) -> dict[str, Any]:
        """Every resolved parameter, as JSON values."""
        return dataclasses.asdict(self)  # type: ignore[call-overload]

    @classmethod
    def _restore(cls, parameters: dict[str, Any]) -> Self:
        """The inverse of `_parameters`."""
        return cls(**parameters)


def digits_needed(count: int, base: int) -> int:
    """How many digits of `base` it takes to tell `count` things apart."""
    digits = 0
    while base**digits < count:
        digits += 1
    return digits
