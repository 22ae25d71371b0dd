"""From the corrected fit to a status. Every decoder is judged by these rules, and only once."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phaseless.instrument.masks import Basis, Operator, Sparse, field_in, sorted_sparse
from phaseless.recovery.core import (
    DARK,
    Fit,
    Readings,
    energy_of,
    is_exact,
    is_noise_limited,
    objection_to,
    percent,
    standard_phase,
)
from phaseless.recovery.misfit import Diagnosis

Status = Literal["ok", "approximate", "ambiguous", "failed"]

# `ok` allows this root-mean-square error, as a share of the signal's norm.
LOOSEST_ERROR = 0.07
# `ok` allows the noise to be able to hide this share of the energy.
LARGEST_HIDDEN_SHARE = 0.15
# With other than k entries, the weakest must stand this far above the detection limit. Otherwise
# the entries probably go on below the noise.
_CLEAR_GAP = 4.0
# With exactly k entries none is expected there, and the weakest may lie this far down.
_EXPECTED_GAP = 0.5
# A variance in the dark below this is rounding error.
_NOISELESS = 1e-30
# Shares of the readings that take the blame for a poor result: saturated ones, and ones that are
# missing or this many standard deviations below the dark level.
_MANY_SATURATED, _MANY, _BELOW_DARK = 0.02, 0.1, 5.0

_MORE_LIGHT = "collect more light"
_NOT_SPARSE = " If the scene is not sparse, `phaseless plan --scene` finds a design that suits it."
_NOISE_ESTIMATED = " The noise is not calibrated, and was estimated from the residuals."


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovered signal, and how far to trust it.

    `stderr` is the root-mean-square error of each of `signal.values`, apart from the global sign
    or phase. `tail_energy` is ‖x − signal‖² as far as the readings show it. An entry smaller than
    `detection_limit` may have been missed. `message` gives the reason for `status`.

    `misfit` is the share of the readings' variation that neither noise nor a tail explains, also
    if its cause was fitted. `assumptions` lists what no reading can show, and was taken on trust.
    `reference` is the amplitude of a reference beam, whose phase counts as 0.

    With a `basis`, the signal holds the modes' coefficients, or the waves' amplitudes at their
    nearest places on the Fourier grid; `tail_energy` is ‖x − field‖². `angles` and `angle_stderr`
    are then (wave, 2), in cycles across the aperture along (y, x).
    """

    signal: Sparse
    stderr: np.ndarray
    status: Status
    message: str
    reduced_chi2: float
    tail_energy: float
    detection_limit: float
    misfit: float = 0.0
    assumptions: tuple[str, ...] = ()
    reference: float = 0.0
    basis: Basis | None = None
    angles: np.ndarray | None = None
    angle_stderr: np.ndarray | None = None

    @property
    def field(self) -> np.ndarray:
        """The n values on the mask's pixels."""
        if self.basis is None:
            return self.signal.to_dense()
        return field_in(self.basis, self.signal.indices, self.signal.values, self.angles)


class Words(NamedTuple):
    """What messages call things."""

    entries: str = "entries"
    tail: str = "a tail"


class Evidence(NamedTuple):
    """All that a status depends on. The fit is in the scene, after every correction."""

    readings: Readings
    fit: Fit
    diagnosis: Diagnosis = Diagnosis()
    calibration_variance: float = 0.0
    """The part of the fit's squared errors that comes from the calibration."""
    reference: float = 0.0
    words: Words = Words()


def judge(operator: Operator, evidence: Evidence, assumptions: tuple[str, ...]) -> Recovery:
    readings, fit, diagnosis = evidence.readings, evidence.fit, evidence.diagnosis
    status, message = _status(operator, evidence)
    if fit.background and status != "failed":
        message += f" A background of {fit.background * readings.unit**2:.3g} was fitted."
    if not readings.noise_known and status != "failed" and not is_exact(readings, fit):
        message += _NOISE_ESTIMATED
    if operator.hides_conjugate and status != "failed":
        message += " The field is known only up to conjugation."
    # A fit of every pixel is in order already.
    order = (
        slice(None)
        if len(fit.indices) == operator.n and fit.misfit is not None
        else np.argsort(fit.indices)
    )
    values, unit = fit.values[order], readings.unit
    values = values if evidence.reference else standard_phase(values)
    return Recovery(
        sorted_sparse(operator.n, fit.indices[order], values * unit),
        fit.stderr[order] * unit,
        status,
        message,
        float(fit.reduced_chi2),
        float(max(fit.tail_energy, 0) * unit**2),
        float(fit.detection_limit * unit),
        diagnosis.misfit,
        assumptions,
        evidence.reference * unit,
    )


def _status(operator: Operator, evidence: Evidence) -> tuple[Status, str]:
    readings, fit, diagnosis = evidence.readings, evidence.fit, evidence.diagnosis
    if not (fit.obstacle or fit.rival or len(fit.indices)) and _is_exactly_dark(readings):
        return "ok", "Every reading is exactly zero."
    if objection := objection_to(fit):
        status: Status = "ambiguous" if fit.rival and not fit.obstacle else "failed"
        is_sparse = status == "failed" and operator.k < operator.n and fit.obstacle != DARK
        hint = _NOT_SPARSE * (is_sparse and not (diagnosis.suspected or _blame(readings)))
        if diagnosis.left or diagnosis.suspected:
            return status, f"{objection}. {diagnosis.describe()}{hint}"
        return status, f"{objection}; {_advice(readings, fit, fit.advice)}.{hint}"
    confirmed = f"{len(fit.indices)} {evidence.words.entries} are confirmed"
    if diagnosis.misfit:
        tail = ""
        if not fit.explained and fit.tail_energy > 0:
            tail = f" A tail holds about {percent(fit.tail_share)} of the energy."
        return "approximate", f"{confirmed}. {diagnosis.describe()}{tail}"
    if not fit.explained:
        rest = evidence.words.tail + ("" if readings.noise_known else " or noise")
        if fit.tail_energy <= 0:
            return "approximate", f"{confirmed}. What they leave unexplained looks like noise."
        return "approximate", (
            f"{confirmed}. They leave about {percent(fit.tail_share)} of the energy unexplained, "
            f"which is {rest}."
        )
    if doubt := _doubt(operator, evidence):
        return "approximate", f"{confirmed}, but {doubt}."
    return (
        "ok",
        f"{len(fit.indices)} {evidence.words.entries} explain the readings within their noise.",
    )


def _doubt(operator: Operator, evidence: Evidence) -> str:
    """Why a fit that explains the readings may still be incomplete, and the remedy."""
    readings, fit = evidence.readings, evidence.fit
    energy, variance = fit.energy, energy_of(fit.stderr)
    if not variance <= LOOSEST_ERROR**2 * energy:
        if evidence.calibration_variance > variance / 2:
            return "the calibration leaves their values uncertain; repeat it"
        doubt = "their values are uncertain"
    elif not fit.hidden_energy <= LARGEST_HIDDEN_SHARE * energy:
        doubt = "the noise could hide a large tail"
    elif _nears_the_limit(operator, fit):
        doubt = "the weakest is near the detection limit, and more may lie below it"
    else:
        return ""
    if is_exact(readings, fit):
        return ""
    return f"{doubt}; {_blame(readings) or _MORE_LIGHT}"


def _nears_the_limit(operator: Operator, fit: Fit) -> bool:
    gap = _CLEAR_GAP if len(fit.indices) != operator.k else _EXPECTED_GAP
    return len(fit.indices) < operator.n and np.abs(fit.values).min() < gap * fit.detection_limit


def _is_exactly_dark(readings: Readings) -> bool:
    return not (readings.y.any() or readings.saturated.any()) and readings.law.floor < _NOISELESS


def _advice(readings: Readings, fit: Fit, otherwise: str) -> str:
    light = f"{_MORE_LIGHT}, or " if is_noise_limited(readings, fit) else ""
    return _blame(readings) or light + otherwise


def _blame(readings: Readings) -> str:
    """What is wrong with many of the readings, if anything, and the remedy."""
    if (saturated := readings.saturated.mean()) > _MANY_SATURATED:
        return f"{saturated:.0%} of the readings are saturated: shorten the exposure"
    if (missing := np.isnan(readings.y).mean()) > _MANY:
        return f"{missing:.0%} of the readings are missing: take them again"
    if (
        readings.noise_known
        and np.mean(readings.y < -_BELOW_DARK * readings.law.floor**0.5) > _MANY
    ):
        return "many readings lie below the dark level: check the calibration and the polarity"
    return ""
