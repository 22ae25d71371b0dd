"""Nakos's sketch for real signals."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import MAX_SEED, checked_int
from phaseless.instrument.masks._columns import Columns
from phaseless.instrument.masks._design import BLOCK_ENTRIES, Design
from phaseless.instrument.masks._paper_layout import PaperLayout
from phaseless.instrument.masks._sparse import Sparse
from phaseless.instrument.masks._tuned_layout import TunedLayout

_PROFILES: dict[str, Any] = {"tuned": TunedLayout, "paper": PaperLayout}


@dataclass(frozen=True)
class Cphase(Design):
    """Sparse masks with entries in {−1, 0, 1}, for real signals.

    The profile "tuned" is for use. "paper" follows the paper to the letter, with far more rows.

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
    profile: Literal["tuned", "paper"] = "tuned"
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

    def _batches(self, indices: np.ndarray) -> Iterator[tuple[slice, Columns]]:
        """The columns of many indices, a few at a time."""
        size = max(BLOCK_ENTRIES // self._layout.column_weight, 1)
        for first in range(0, len(indices), size):
            yield slice(first, first + size), self._columns(indices[first : first + size])

    def _entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        entries = np.zeros((stop - start, len(columns)))
        for part, sparse in self._batches(columns):
            inside = (sparse.rows >= start) & (sparse.rows < stop)
            places = sparse.rows[inside] - start, part.start + sparse.owners[inside]
            entries[places] = sparse.signs[inside]
        return entries

    def _field(self, signal: Sparse) -> np.ndarray:
        total = np.zeros(self.rows)
        for part, sparse in self._batches(signal.indices):
            total += sparse.times(signal.values[part], len(total))
        return total

    def _parameters(self) -> dict[str, Any]:
        parameters = dataclasses.asdict(self)
        parameters["layout"] = json.loads(json.dumps(parameters.pop("_layout")))
        return parameters

    @classmethod
    def _restore(cls, parameters: dict[str, Any]) -> Self:
        rest = dict(parameters)
        layout = _PROFILES[rest["profile"]](**rest.pop("layout"))
        design = cls(**rest)
        design._set(_layout=layout)
        design._check_rows()
        return design
