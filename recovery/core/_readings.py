"""One frame of readings, checked and put into the form that decoders take."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.datasets import InputError
from phaseless.recovery.core import thresholds
from phaseless.recovery.core._noise_kernels import scale_and_fit

# The error that rounding leaves in a field of typical size 1. It is the floor of every variance.
ROUNDING = 1e-12
# The same, for readings that were worked out or stored in single precision.
_SINGLE_ROUNDING = 1e-6
# The share of the readings that count as the darkest.
_DARKEST = 0.01


class Deviations(NamedTuple):
    values: np.ndarray
    slopes: np.ndarray
    """How fast each value falls as its predicted intensity rises."""

    @property
    def chi2(self) -> float:
        return float(np.add.reduce(self.values**2))


class Readings(NamedTuple):
    """Intensities scaled to a mean near 1, and their variance as a function of the true intensity.

    A variance that was worked out from the reading itself is small when the reading happens to be
    low, which would bias a weighted fit. So decoders evaluate the variance at their prediction.
    """

    y: np.ndarray
    """NaN where missing, and a lower bound where saturated."""
    saturated: np.ndarray
    law: NoiseLaw
    extra: np.ndarray
    """Variance beyond the law, for readings that were marked as less reliable."""
    noise_known: bool
    unit: float
    """The scene's amplitude that counts as 1 here."""
    dark_known: bool = True
    """False for raw counts, from which no dark level has been taken."""
    rounding: float = ROUNDING

    @property
    def exact(self) -> np.ndarray:
        """Which readings are neither missing nor saturated."""
        return ~(np.isnan(self.y) | self.saturated)

    @property
    def dark_weights(self) -> np.ndarray:
        """The weight of each reading in the dark, relative to one that follows the law."""
        return self.law.floor / (self.law.floor + self.extra)

    def variance_at(self, intensity: np.ndarray | float) -> np.ndarray:
        return self.extra + noise_variance(self.law, intensity)

    def amplitude_variance(self, intensity: np.ndarray) -> np.ndarray:
        """The variance of √y. It stays finite in the dark, where the root is steepest."""
        variance = self.variance_at(intensity)
        return variance / (4 * intensity + 2 * np.sqrt(variance))

    def deviations(self, intensity: np.ndarray) -> Deviations:
        """Readings less a prediction, in standard deviations; zero where they say nothing.

        Taking the variance two thirds of the way from the reading to the prediction makes the sum
        of squares agree with the Poisson deviance to third order. It also stays tame far from the
        fit.
        """
        excess = self.y - intensity
        silent = np.isnan(excess) | (self.saturated & (excess < 0))
        excess[silent] = 0
        level = (np.fmax(self.y, 0) + 2 * intensity) / 3
        variance = self.variance_at(level)
        rise, spread = self.law.shot + 2 * self.law.flicker * level, np.sqrt(variance)
        return Deviations(excess / spread, (1 + excess * rise / (3 * variance)) * ~silent / spread)

    def select(self, rows: np.ndarray) -> "Readings":
        chosen = {name: getattr(self, name)[rows] for name in ("y", "saturated", "extra")}
        return self._replace(**chosen)

    def replaced(self, y: np.ndarray, variance: np.ndarray, saturated: np.ndarray) -> "Readings":
        """Other readings in the same unit, with a law that is fitted to their variances."""
        y = np.where(np.isfinite(y + variance), y, np.nan)
        spread = np.nan_to_num(variance) if self.noise_known else None
        new = prepare(len(y), y, spread, saturated)
        scale, (floor, shot, flicker) = new.unit**2, new.law
        law = NoiseLaw(floor * scale**2, shot * scale, flicker) if self.noise_known else self.law
        return self._replace(y=y, saturated=new.saturated, law=law, extra=new.extra * scale**2)

    def with_dark_noise(self) -> "Readings":
        """Only noise makes an intensity negative, so such readings measure an unknown noise."""
        if self.noise_known or not (negative := self.y[self.y < 0]).size:
            return self
        return self.with_noise(float(np.mean(negative**2)), 0.0)

    def with_noise(self, floor: float, shot: float) -> "Readings":
        """These readings with more variance, estimated by a decoder."""
        law = self.law
        return self._replace(law=NoiseLaw(law.floor + floor, law.shot + shot, law.flicker))


def darkest_level(readings: Readings) -> float:
    """A background, if the readings are a speckle's: their density is even near zero."""
    if not (y := readings.y[readings.exact]).size:
        return 0.0
    low = float(np.quantile(y, _DARKEST))
    return low - _DARKEST * (float(y.mean()) - low)


def noise_share(readings: Readings) -> float:
    """The stated noise, as a share of the readings' variation."""
    present = ~np.isnan(readings.y)
    variation = float(readings.y[present].var()) if present.any() else 0.0
    if not variation:
        return float(readings.noise_known)
    return float(readings.variance_at(np.fmax(readings.y, 0))[present].mean()) / variation


def is_noisy(readings: Readings) -> bool:
    return noise_share(readings) > thresholds.NOISY


def prepare(
    rows: int, y: ArrayLike, variance: ArrayLike | None, saturated: ArrayLike | None
) -> Readings:
    values = _real_array("the readings", y)
    if values.shape != (rows,):
        raise InputError(
            f"the readings have shape {values.shape}, and the design has {rows:,} rows; "
            "give one reading for each row, with NaN for a missing one"
        )
    spread = np.zeros(0)
    if variance is not None:
        spread = _per_row("variance", _real_array("the variance", variance), rows)
    marks = _per_row("saturated", np.asarray(False if saturated is None else saturated, bool), rows)
    values, marks, law, extra, unit, is_single = scale_and_fit(values, spread, marks)
    if math.isinf(unit):
        raise InputError("a reading is infinite; replace it with NaN to mark it as missing")
    if math.isnan(unit):
        raise InputError("a variance is negative or NaN; give numbers from 0 up, or None")
    if not math.isfinite(law.floor + law.shot + law.flicker):
        # Some variances are too small to be divided by.
        return prepare(rows, y, np.where(spread > ROUNDING**4 * spread.max(), spread, 0), saturated)
    rounding = _SINGLE_ROUNDING if is_single else ROUNDING
    law = NoiseLaw(law.floor + rounding**4, law.shot + 4 * rounding**2, law.flicker)
    return Readings(values, marks, law, extra, variance is not None, unit, rounding=rounding)


def _real_array(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real intensities, not {array.dtype}; pass |field|²")
    array = np.require(array, np.float64, ["C", "W"])
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def _per_row(name: str, array: np.ndarray, rows: int) -> np.ndarray:
    if array.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {array.shape}; give one value, or {rows:,} of them")
    return np.require(array, requirements=["C", "W"]) if array.shape else np.full(rows, array)
