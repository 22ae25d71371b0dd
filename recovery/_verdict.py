"""From a decoder's fit to a status. Every decoder is judged by these same rules."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phaseless.instrument.masks import Operator, Sparse, sorted_sparse
from phaseless.recovery._distance import standard_phase
from phaseless.recovery._readings import Readings

Status = Literal["ok", "approximate", "ambiguous", "failed"]

# Standard errors that confirm an entry, or a tail: beyond chance for any number of candidates
# that a decoder tries in a frame.
CONFIRMED = 6.0
# Calibrated variances may be this much too small without spoiling a status.
_VARIANCE_SLACK = 1.1
# χ² may exceed its mean by this many standard deviations, and by this much for its skew.
_CHI2_SIGMAS, _CHI2_SKEW = 5.0, 10.0
# `ok` allows this root-mean-square error, as a share of the signal's norm.
LOOSEST_ERROR = 0.07
# `ok` allows the noise to be able to hide this share of the energy.
_LARGEST_HIDDEN_SHARE = 0.15
# With other than k entries, the weakest must stand this far above the detection limit. Otherwise
# the entries probably go on below the noise.
_CLEAR_GAP = 4.0
# With exactly k entries none is expected there, and the weakest may lie this far down.
_EXPECTED_GAP = 0.5
# Energy below this share is rounding error.
_NEGLIGIBLE_SHARE = 1e-19
# With more of the energy unexplained, the entries are not the signal's large part.
_LARGEST_TAIL_SHARE = 0.75
# A variance in the dark below this is rounding error.
_NOISELESS = 1e-30
# Shares of the readings that take the blame for a poor result: saturated ones, and ones that are
# missing or this many standard deviations below the dark level.
_MANY_SATURATED, _MANY, _BELOW_DARK = 0.02, 0.1, 5.0

_NOISE_ESTIMATED = " The noise is not calibrated, and was estimated from the residuals."


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovered signal, and how far to trust it.

    `stderr` is the root-mean-square error of each of `signal.values`, apart from the global sign
    or phase. `tail_energy` is ‖x − signal‖² as far as the readings show it. An entry smaller than
    `detection_limit` may have been missed. `message` gives the reason for `status`.
    """

    signal: Sparse
    stderr: np.ndarray
    status: Status
    message: str
    reduced_chi2: float
    tail_energy: float
    detection_limit: float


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
    """What to change if nothing trustworthy was found."""
    rival: str = ""
    """How a different signal explains the readings, if one does."""
    obstacle: str = ""
    """Why the entries cannot be trusted, if they cannot."""
    background: float = 0.0
    """A constant that the decoder found in the readings, and took out."""


def within_noise(chi2: float, freedom: float) -> bool:
    return (
        chi2
        <= _VARIANCE_SLACK * freedom + _CHI2_SIGMAS * math.sqrt(2 * max(freedom, 0)) + _CHI2_SKEW
    )


def judge(operator: Operator, readings: Readings, fit: Fit) -> Recovery:
    status, message = _status(operator, readings, fit)
    is_noisy = _energy(fit.stderr) > _NEGLIGIBLE_SHARE * _energy(fit.values)
    if is_noisy and not readings.noise_known and status != "failed":
        message += _NOISE_ESTIMATED
    order = np.argsort(fit.indices)
    return Recovery(
        sorted_sparse(
            operator.n, fit.indices[order], standard_phase(fit.values[order]) * readings.unit
        ),
        fit.stderr[order] * readings.unit,
        status,
        message,
        float(fit.reduced_chi2),
        float(max(fit.tail_energy, 0) * readings.unit**2),
        float(fit.detection_limit * readings.unit),
    )


def nothing_found(readings: Readings, dtype: type, advice: str, obstacle: str = "") -> Fit:
    """The fit of the zero signal."""
    chi2 = readings.deviations(np.zeros(len(readings.y))).chi2 / len(readings.y)
    indices, stderr = np.zeros(0, np.int64), np.zeros(0)
    return Fit(
        indices,
        np.zeros(0, dtype),
        stderr,
        chi2,
        False,
        0.0,
        math.inf,
        math.inf,
        advice,
        obstacle=obstacle,
    )


def _status(operator: Operator, readings: Readings, fit: Fit) -> tuple[Status, str]:
    if fit.obstacle:
        return "failed", f"{fit.obstacle}; {_advice(readings, fit.advice)}."
    if fit.rival:
        return "ambiguous", f"{fit.rival}; {_advice(readings, fit.advice)}."
    count, energy = len(fit.indices), _energy(fit.values)
    if count == 0:
        if not (readings.y.any() or readings.saturated.any()) and readings.law.floor < _NOISELESS:
            return "ok", "Every reading is exactly zero."
        return "failed", f"No entry stands out from the noise; {_advice(readings, fit.advice)}."
    if not fit.explained:
        share = max(fit.tail_energy, 0) / (energy + max(fit.tail_energy, 0))
        if share > _LARGEST_TAIL_SHARE:
            return (
                "failed",
                f"{share:.0%} of the energy is unexplained; {_advice(readings, fit.advice)}.",
            )
        rest = "a tail" if readings.noise_known else "a tail, noise or a background"
        return "approximate", (
            f"{count} entries are confirmed. They leave about {100 * share:.2g}% of the energy "
            f"unexplained, which is {rest}."
        )
    if doubt := _doubt(operator, fit):
        remedy = _advice(readings, "collect more light")
        return "approximate", f"{count} entries are confirmed, but {doubt}; {remedy}."
    return "ok", f"{count} entries explain the readings within their noise."


def _doubt(operator: Operator, fit: Fit) -> str:
    """Why a fit that explains the readings may still be incomplete."""
    energy = _energy(fit.values)
    if _is_exact(fit):
        return ""
    if not _energy(fit.stderr) <= LOOSEST_ERROR**2 * energy:
        return "their values are uncertain"
    if not fit.hidden_energy <= _LARGEST_HIDDEN_SHARE * energy:
        return "the noise could hide a large tail"
    gap = _CLEAR_GAP if len(fit.indices) != operator.k else _EXPECTED_GAP
    if len(fit.indices) < operator.n and np.abs(fit.values).min() < gap * fit.detection_limit:
        return "the weakest is near the detection limit, and more may lie below it"
    return ""


def _is_exact(fit: Fit) -> bool:
    uncertain = fit.detection_limit**2 + _energy(fit.stderr)
    return not len(fit.values) or (
        fit.explained and uncertain <= _NEGLIGIBLE_SHARE * _energy(fit.values)
    )


def _advice(readings: Readings, otherwise: str) -> str:
    if readings.saturated.mean() > _MANY_SATURATED:
        return (
            f"{readings.saturated.mean():.0%} of the readings are saturated: shorten the exposure"
        )
    if (missing := np.isnan(readings.y).mean()) > _MANY:
        return f"{missing:.0%} of the readings are missing: take them again"
    if (
        readings.noise_known
        and np.mean(readings.y < -_BELOW_DARK * readings.law.floor**0.5) > _MANY
    ):
        return "many readings lie below the dark level: check the calibration and the polarity"
    return otherwise


def _energy(values: np.ndarray) -> float:
    """Not a dot product, which would hand the GIL to another thread each time."""
    return float(np.add.reduce(np.abs(values) ** 2))
