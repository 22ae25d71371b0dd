"""What a decoder reports, and the tests of noise that all decoders share."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Sparse, sorted_sparse
from phaseless.recovery.core._readings import Readings

# Standard errors that confirm an entry, or a tail: beyond chance for any number of candidates
# that a decoder tries in a frame.
CONFIRMED = 6.0
# Calibrated variances may be this much too small without spoiling a status.
VARIANCE_SLACK = 1.1
# χ² may exceed its mean by this many standard deviations, and by this much for its skew.
_CHI2_SIGMAS, _CHI2_SKEW = 5.0, 10.0
# Noise can be to blame for a failure once it is this share of the readings' variation.
_NOISY = 2e-3
# The share of squared residuals that is trimmed.
_TRIMMED = 0.01
# Errors within this many times the rounding of the readings are no errors.
_NEGLIGIBLE = 300.0
# With more of the energy unexplained, the entries are not the signal's large part.
_LARGEST_TAIL_SHARE = 0.75

DARK = "The output is dark"


class Fit(NamedTuple):
    """What a decoder found, in the units of its `Readings`."""

    indices: np.ndarray
    values: np.ndarray
    stderr: np.ndarray
    reduced_chi2: float
    explained: bool
    """Whether the entries account for the readings within their noise."""
    tail_energy: float
    hidden_energy: float
    """The most energy that the noise could hide from the test for a tail."""
    detection_limit: float
    advice: str
    """What to change, apart from the light, if nothing trustworthy was found."""
    rival: str = ""
    """How a different signal explains the readings, if one does."""
    obstacle: str = ""
    """Why the entries cannot be trusted, if they cannot."""
    background: float = 0.0
    """A constant that the decoder found in the readings, and took out."""
    noise_limited: bool | None = None
    """Whether more light would help, if the decoder can tell."""
    consistent: bool = False
    """Whether the readings have been shown to be those of some signal, however dense."""
    misfit: float | None = None
    """The decoder's own rough measure, for when there is no time to examine the residual."""

    @property
    def energy(self) -> float:
        return energy_of(self.values)

    @property
    def tail_share(self) -> float:
        tail = max(self.tail_energy, 0.0)
        return tail / (self.energy + tail) if tail else 0.0

    def scene(self, n: int) -> Sparse:
        order = np.argsort(self.indices)
        return sorted_sparse(n, self.indices[order], self.values[order])

    def only(self, kept: np.ndarray) -> "Fit":
        """With the other entries given up to the tail."""
        tail = self.tail_energy + energy_of(self.values[~kept])
        entries = {name: getattr(self, name)[kept] for name in ("indices", "values", "stderr")}
        return self._replace(tail_energy=tail, **entries)


def nothing_found(readings: Readings, dtype: type, advice: str, obstacle: str = "") -> Fit:
    """The fit of the zero signal."""
    return Fit(
        indices=np.zeros(0, np.int64),
        values=np.zeros(0, dtype),
        stderr=np.zeros(0),
        reduced_chi2=readings.deviations(np.zeros(len(readings.y))).chi2 / len(readings.y),
        explained=False,
        tail_energy=0.0,
        hidden_energy=math.inf,
        detection_limit=math.inf,
        advice=advice,
        obstacle=obstacle,
    )


def too_dark(readings: Readings, dtype: type) -> Fit:
    """Readings that are all exactly zero are left to the verdict."""
    obstacle = DARK if readings.noise_known or np.any(readings.y != 0) else ""
    fit = nothing_found(readings, dtype, "bin pixels", obstacle)
    return fit._replace(noise_limited=True, consistent=True)


def objection_to(fit: Fit) -> str:
    """Why the entries cannot be vouched for; empty if they can."""
    if fit.obstacle or fit.rival:
        return fit.obstacle or fit.rival
    if not len(fit.indices):
        return "No entry stands out"
    if not fit.explained and fit.tail_share > _LARGEST_TAIL_SHARE:
        return f"{fit.tail_share:.0%} of the energy is unexplained"
    return ""


def is_exact(readings: Readings, fit: Fit) -> bool:
    """Whether the fit leaves nothing but rounding error."""
    uncertain = fit.detection_limit**2 + energy_of(fit.stderr)
    return fit.explained and uncertain <= (_NEGLIGIBLE * readings.rounding) ** 2 * fit.energy


def largest_chi2(freedom: float) -> float:
    """What still passes for noise."""
    return VARIANCE_SLACK * freedom + _CHI2_SIGMAS * math.sqrt(2 * max(freedom, 0)) + _CHI2_SKEW


def within_noise(chi2: float, freedom: float) -> bool:
    return chi2 <= largest_chi2(freedom)


def noise_share(readings: Readings) -> float:
    """The stated noise, as a share of the readings' variation."""
    present = ~np.isnan(readings.y)
    variation = float(readings.y[present].var()) if present.any() else 0.0
    if not variation:
        return float(readings.noise_known)
    return float(readings.variance_at(np.fmax(readings.y, 0))[present].mean()) / variation


def is_noise_limited(readings: Readings, fit: Fit) -> bool:
    return noise_share(readings) > _NOISY if fit.noise_limited is None else fit.noise_limited


def energy_of(values: np.ndarray) -> float:
    """Not a dot product, which would hand the GIL to another thread each time."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return float(np.add.reduce(parts * parts))


def trimmed(squares: np.ndarray) -> np.ndarray:
    """With the largest cut down to the rest, so that a few spikes decide nothing."""
    rank = int((1 - _TRIMMED) * (len(squares) - 1))
    return np.minimum(squares, np.partition(squares, rank)[rank])


def percent(share: float) -> str:
    """To two digits, and never with an exponent from 1% up."""
    return f"{float(f'{100 * share:.2g}'):g}%"
