"""Some atoms with their values, fitted to the readings. What they leave counts as a tail."""

from functools import cached_property
from typing import Self

import numpy as np

from phaseless.calibration import MEDIAN_DEVIATION
from phaseless.recovery.bases._atoms import Atoms
from phaseless.recovery.core import (
    Readings,
    as_parts,
    covariance_root,
    descend,
    trimmed,
    within_noise,
)

# The tail and the remainder are worked out anew at most this often, with so many steps between.
_ROUNDS, _STEPS = 8, 6
# They have settled if the tail keeps this share, and the remainder moves by less than this share of
# the noise and the tail, in variance.
_STEADY, _UNMOVED = 0.7, 0.003
# Under Fringe's masks, readings this many robust deviations off are spikes, if they are few.
_SPIKE, _MOST_SPIKES = 7.0, 0.05
# A fit that is not within the noise has a tail of at least this share of its scatter.
_LEAST_TAIL = 0.05


class Mixture:
    """`is_exact` takes in the atoms' remainder. A tail adds `offsets` to the references."""

    def __init__(
        self,
        atoms: Atoms,
        given: Readings,
        places: np.ndarray,
        values: np.ndarray,
        *,
        is_exact: bool,
        offsets: np.ndarray | None = None,
    ) -> None:
        self.atoms, self.given, self.places, self.values = atoms, given, places, values
        self.is_exact, self.offsets = is_exact, np.zeros(0, complex) if offsets is None else offsets
        self._remainder = atoms.remainder(places, values) if is_exact else 0.0
        self.field, self._derivative = self._model(self._parameters)

    def with_atoms(
        self, places: np.ndarray, values: np.ndarray, *, is_exact: bool | None = None
    ) -> Self:
        is_exact = self.is_exact if is_exact is None else is_exact
        return type(self)(
            self.atoms, self.given, places, values, is_exact=is_exact, offsets=self.offsets
        )

    def fitted(self, *, frees_references: bool = True) -> "Mixture":
        mixture, count = self, self.atoms.shared_fields().shape[1] * frees_references
        if len(self.offsets) != count:
            mixture = self._moved(self.places, self.values, np.zeros(count, complex))
        for _ in range(_ROUNDS):
            before = mixture
            found = descend(before._model, before._parameters, before.readings, _STEPS)
            mixture = self._moved(*before._split(found.values))
            moved = np.mean(np.abs(mixture._remainder - before._remainder) ** 2)
            blur = mixture.tail + 2 * float(np.median(mixture._amplitude_variances))
            if mixture.tail >= _STEADY * before.tail and moved <= _UNMOVED * blur:
                break
        return mixture

    @cached_property
    def intensities(self) -> np.ndarray:
        return self.field.real**2 + self.field.imag**2

    @cached_property
    def stated(self) -> Readings:
        """The readings without their spikes, and with the model's own error as noise."""
        given, own = self.given, self.atoms.unmodelled
        least = float(own.min())
        extra = given.extra + 2 * (own - least) * (np.fmax(given.y, 0) + own)
        given = given._replace(extra=extra).with_noise(least**2, 2 * least)
        off = np.abs(np.nan_to_num(self._gaps)) * given.exact
        noise = np.sqrt(given.amplitude_variance(self.intensities))
        spikes = off > _SPIKE * np.maximum(np.median(off) / MEDIAN_DEVIATION, noise)
        if self.atoms.sketch and 0 < spikes.mean() <= _MOST_SPIKES:
            return given._replace(y=np.where(spikes, np.nan, given.y))
        return given

    @cached_property
    def freedom(self) -> int:
        """The global phase is no parameter."""
        return int(self.stated.exact.sum()) - len(self._parameters) + 1

    @cached_property
    def chi2(self) -> float:
        return self.stated.deviations(self.intensities).chi2

    @property
    def is_explained(self) -> bool:
        return self.freedom > 0 and within_noise(self.chi2, self.freedom)

    @cached_property
    def scatter(self) -> float:
        """The variance of the amplitudes about the fit."""
        gaps = self._gaps[self.stated.exact]
        return float(gaps @ gaps) / max(self.freedom, 1) + 1e-30

    @cached_property
    def tail(self) -> float:
        """The variance of the field that the atoms leave in a row."""
        if self.is_explained or not self.stated.exact.any():
            return 0.0
        rows = self.stated.exact
        noise = float(np.mean(trimmed(self._amplitude_variances[rows])))
        return 2 * max(self.scatter - noise, _LEAST_TAIL * self.scatter)

    @cached_property
    def readings(self) -> Readings:
        """With the tail as noise, and under Fringe's even masks less its mean."""
        stated, tail = self.stated, self.tail
        if self.atoms.sketch:
            stated = stated._replace(y=stated.y - tail / 2)
        return stated.with_noise(tail**2, 2 * tail)

    def log_odds_over(self, other: "Mixture") -> float:
        """The logarithm of the likelihood ratio, if the size of the noise is fitted too."""
        own, theirs = (self.readings.deviations(each.intensities).chi2 for each in (self, other))
        freedom = max(self.freedom, 1)
        own, gain = max(own, freedom), theirs - own
        return freedom / 2 * float(np.log(max(1 + gain / own, 1e-9)))

    @cached_property
    def _root(self) -> np.ndarray:
        return covariance_root(self.field, self._derivative, self.readings, self.values)

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(
            np.sum(self._root[: 2 * len(self.values)] ** 2, axis=1).reshape(2, -1).sum(axis=0)
        )

    @property
    def place_stderr(self) -> np.ndarray:
        count = len(self.values)
        rows = self._root[2 * count : (2 + self.atoms.axes) * count]
        return np.linalg.norm(rows, axis=1).reshape(self.atoms.axes, count).T

    @property
    def significances(self) -> np.ndarray:
        """Each magnitude over its own error."""
        if not np.isfinite(self._root).all():
            return np.zeros(len(self.values))
        real, imaginary = np.split(self._root[: 2 * len(self.values)], 2)
        along = (np.sign(self.values).conj()[:, None] * (real + 1j * imaginary)).real
        return np.abs(self.values) / (np.linalg.norm(along, axis=1) + 1e-300)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.given.y, 0)) - np.abs(self.field)

    @cached_property
    def _amplitude_variances(self) -> np.ndarray:
        return self.stated.amplitude_variance(self.intensities)

    @property
    def _parameters(self) -> np.ndarray:
        movable = self.places[:, : self.atoms.axes].T.ravel()
        return np.r_[as_parts(self.values), movable, as_parts(self.offsets)]

    def _split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, axes = len(self.values), self.atoms.axes
        values, movable, offsets = np.split(parameters, [2 * count, (2 + axes) * count])
        places = movable.reshape(axes, count).T if axes else self.places
        return (
            places,
            np.array([1, 1j]) @ values.reshape(2, -1),
            np.array([1, 1j]) @ offsets.reshape(2, -1),
        )

    def _moved(self, places: np.ndarray, values: np.ndarray, offsets: np.ndarray) -> "Mixture":
        return Mixture(
            self.atoms, self.given, places, values, is_exact=self.is_exact, offsets=offsets
        )

    def _model(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, values, offsets = self._split(parameters)
        own, *slopes = self.atoms.responses_near(places, self.places)
        shared = self.atoms.shared_fields()[:, : len(offsets)]
        derivative = np.hstack(
            [own, 1j * own, *(each * values for each in slopes), shared, 1j * shared]
        )
        return own @ values + shared @ offsets + self._remainder, derivative
