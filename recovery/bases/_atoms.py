"""What the pursuit needs to know of the things that it picks from."""

import abc
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Operator, Sparse
from phaseless.instrument.masks.fringe import FringeOperator
from phaseless.recovery.core import Readings
from phaseless.recovery.fringe import row_fields

# The share of the light that a model in single precision gets wrong, with a margin.
_ROUNDING = 1e-11


class Start(NamedTuple):
    """An estimate of the complex field in every row, with its variance; perhaps of the atoms."""

    fields: np.ndarray
    variances: np.ndarray
    places: np.ndarray | None = None


class Atoms(Operator):
    """Waves or modes. Each has a *place*: its angles along the aperture's axes, or its number.

    As an operator, it has a column for every place that can be told apart. So the model of the
    bench and the verdict treat atoms as they treat pixels.
    """

    axes = 0
    """How many coordinates of a place are continuous."""
    faintest = 1.0
    """The light that the masks pass of the atom that they see least, over the mean."""
    pistons: np.ndarray | None = None
    """(row, part): fields that all atoms give much of, and that do not tell them apart."""
    distinct_share = 1.0
    """The share of an atom's light that is not in those."""

    def __init__(
        self, n: int, k: int, choices: int, powers: np.ndarray, sketch: FringeOperator | None
    ) -> None:
        """There are about so many `choices` of an atom. Fringe's masks come with a `sketch`."""
        super().__init__(n, k, len(powers))
        self.choices, self.sketch, self._powers = choices, sketch, powers
        self.unmodelled = np.full(self.rows, _ROUNDING)
        """The variance of the model's own error in each row's field, over the mean intensity."""

    @abc.abstractmethod
    def places(self, indices: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def indices(self, places: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def responses(self, places: np.ndarray) -> np.ndarray:
        """(1 + axes, row, atom): each atom's field, and its derivatives by its place."""

    @abc.abstractmethod
    def candidates(self, residual: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Places that may explain these fields, the best first. NaN is a missing field."""

    @abc.abstractmethod
    def overlaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The inner products of the atoms at some places with those at others."""

    def responses_near(self, places: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """`responses` that leave out what those at `origins` do, and so change smoothly."""
        return self.responses(places)

    def neighbours(self, places: np.ndarray) -> np.ndarray:
        """Which pairs of different atoms could pass for one that is blurred."""
        return np.zeros((len(places), len(places)), bool)

    def remainder(self, places: np.ndarray, values: np.ndarray) -> np.ndarray | float:
        """What `responses` leave out of the field, for the sake of speed."""
        return 0.0

    def starts(self, readings: Readings) -> Iterator[Start]:
        if self.sketch:
            yield Start(*row_fields(self.sketch, readings))

    def entries(self, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.responses(self.places(columns))[0, start:stop]

    def field(self, signal: Sparse) -> np.ndarray:
        remainder = self.remainder(self.places(signal.indices), signal.values)
        return self.columns(signal.indices) @ signal.values + remainder

    def row_powers(self) -> np.ndarray:
        return self._powers

    def tail_powers(self) -> np.ndarray:
        return self._powers * self.distinct_share

    def shared_fields(self) -> np.ndarray:
        return self._shared if self.pistons is None else self.pistons

    def beside_pistons(self, fields: np.ndarray) -> np.ndarray:
        """Fields (row, …) without their part along the pistons; 0 for NaN."""
        fields = np.nan_to_num(fields)
        if self.pistons is None:
            return fields
        return fields - self.pistons @ np.linalg.lstsq(self.pistons, fields)[0]

    @cached_property
    def _shared(self) -> np.ndarray:
        return self.sketch.shared_fields() if self.sketch else np.zeros((self.rows, 0))


class ModeAtoms(Atoms):
    def __init__(
        self, matrix: np.ndarray, gram: np.ndarray, k: int, sketch: FringeOperator
    ) -> None:
        """`matrix` is (row, mode), and `gram` holds the modes' inner products."""
        powers = np.abs(matrix) ** 2
        super().__init__(len(gram), k, len(gram), powers.mean(axis=1), sketch)
        self._matrix, self._gram, self._squares = matrix, gram, powers
        self.faintest = float(powers.mean(axis=0).min() / powers.mean())

    def places(self, indices: np.ndarray) -> np.ndarray:
        return indices[:, None].astype(float)

    def indices(self, places: np.ndarray) -> np.ndarray:
        return places[:, 0].astype(np.int64)

    def responses(self, places: np.ndarray) -> np.ndarray:
        return self._matrix[None, :, self.indices(places)]

    def candidates(self, residual: np.ndarray, variances: np.ndarray) -> np.ndarray:
        weights = weights_for(residual, variances)
        sums = (weights * np.nan_to_num(residual)).conj() @ self._matrix
        scores = np.abs(sums) ** 2 / (weights @ self._squares + 1e-300)
        return self.places(np.argsort(-scores)[: 2 * self.k])

    def overlaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._gram[np.ix_(self.indices(first), self.indices(second))]


def weights_for(residual: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """What is still unexplained counts as noise too."""
    present = np.isfinite(residual + variances)
    typical = float(np.median(np.abs(residual[present]) ** 2)) if present.any() else 0.0
    return np.where(present, 1 / (np.nan_to_num(variances) + typical + 1e-30), 0.0)
