"""Nakos's sketch for real signals."""

from __future__ import annotations

import dataclasses
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import MAX_SEED, checked_int
from phaseless.instrument.masks._columns import Columns
from phaseless.instrument.masks._design import Design
from phaseless.instrument.masks._sparse import Sparse
from phaseless.instrument.masks._tuned_layout import TunedLayout

_PROFILES: dict[str, Any] = {"tuned": TunedLayout}
# Columns generated at a time while measuring a scene.
_BATCH = 4096


@dataclass(frozen=True)
class Cphase(Design):
    """Sparse masks with entries in {−1, 0, 1}, for real signals.

    Notes
    -----
    Φ = [A; B; E; F]·D. Block A locates the large entries, B measures their magnitudes, E the
    tail, and F their relative signs. D is a diagonal of random signs.
    """

    scheme: ClassVar[str] = "cphase"
    n: int
    k: int
    _: KW_ONLY
    seed: int = 0
    profile: Literal["tuned"] = "tuned"
    _layout: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._check_size()
        if not isinstance(self.profile, str) or self.profile not in _PROFILES:
            raise InputError(f"unknown profile {self.profile!r}; choose {' or '.join(_PROFILES)}")
        self._set(
            seed=checked_int("seed", self.seed, 0, MAX_SEED),
            _layout=_PROFILES[self.profile].choose(self.n, self.k),
        )
        self._check_rows()

    @property
    def rows(self) -> int:
        return self._layout.rows(self.n)

    @property
    def _is_real(self) -> bool:
        return True

    def _columns(self, indices: np.ndarray) -> Columns:
        return self._layout.columns(self.n, self.seed, np.ascontiguousarray(indices, np.int64))

    def _entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        sparse = self._columns(columns)
        inside = (sparse.rows >= start) & (sparse.rows < stop)
        entries = np.zeros((stop - start, len(columns)))
        entries[sparse.rows[inside] - start, sparse.owners[inside]] = sparse.signs[inside]
        return entries

    def _field(self, signal: Sparse) -> np.ndarray:
        total = np.zeros(self.rows)
        for first in range(0, len(signal.indices), _BATCH):
            part = slice(first, first + _BATCH)
            total += self._columns(signal.indices[part]).times(signal.values[part], len(total))
        return total

    def _parameters(self) -> dict[str, Any]:
        parameters = dataclasses.asdict(self)
        parameters["layout"] = parameters.pop("_layout")
        return parameters

    @classmethod
    def _restore(cls, parameters: dict[str, Any]) -> Self:
        rest = dict(parameters)
        layout = _PROFILES[rest["profile"]](**rest.pop("layout"))
        design = cls(**rest)
        design._set(_layout=layout)
        design._check_rows()
        return design
