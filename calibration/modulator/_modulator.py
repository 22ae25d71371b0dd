"""The modulator's phase response and leakage, from two halves of the aperture that interfere."""

import cmath

import numpy as np

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._estimates import Estimate, Findings
from phaseless.datasets import Attrs, Frames, InputError, checked_bench
from phaseless.instrument.masks import (
    FINEST_LEVELS,
    Display,
    look_up_table,
    phase_response,
    phase_terms,
    transmission,
)

# A ramp and this many sines, less one, describe the response.
_TERMS = 9
_FIRST_STROKES = (1.0, 0.75, 1.25)
_QUANTITIES = ("leakage", "leakage_phase_rad", "phase_error_rad")
# A fit with a larger reduced χ², and off by more than this share, has not found the response.
_POOR_FIT, _POOR_SHARE = 10.0, 0.02


def calibrate_modulator(
    settings: np.ndarray, intensity: np.ndarray, stderr: np.ndarray
) -> tuple[Findings, Frames]:
    """Fit |α·u(held) + β·u(stepped)|², where the halves' amplitudes α and β are unknown too."""
    from scipy.optimize import least_squares

    usable = np.isfinite(intensity + stderr)
    count = min(_TERMS, len(np.unique(settings[usable])) - 1)
    if count < 3 or usable.sum() < count + 8:
        return dict.fromkeys(_QUANTITIES, "too few phase steps are usable; take four or more"), {}
    terms = phase_terms(settings[usable], count)
    scale = intensity[usable].max()
    observed, weights = intensity[usable] / scale, scale / stderr[usable]

    def misfit(p: np.ndarray) -> np.ndarray:
        shown = transmission(terms @ p[5:], complex(p[3], p[4]))
        return (np.abs(shown @ [p[0], complex(p[1], p[2])]) ** 2 - observed) * weights

    starts = (np.r_[0.5, 0.5, 0, 1e-3, 0, stroke, np.zeros(count - 1)] for stroke in _FIRST_STROKES)
    fit = min(
        (least_squares(misfit, start, method="lm") for start in starts), key=lambda each: each.cost
    )
    reduced = 2 * fit.cost / (len(observed) - len(fit.x))
    if reduced > _POOR_FIT and np.std(fit.fun / weights) > _POOR_SHARE:
        return dict.fromkeys(_QUANTITIES, "the phase steps follow no smooth response"), {}
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac) * max(reduced, 1)
    size, phase = cmath.polar(complex(*fit.x[3:5]))
    error = float(np.sqrt(np.trace(covariance[3:5, 3:5]) / 2))
    ramp = np.linspace(0, 1, 256, endpoint=False)
    basis = phase_terms(ramp, count)
    departure = float(np.std(basis @ fit.x[5:] - 2 * np.pi * ramp))
    uncertainty = float(np.sqrt(np.mean(np.sum(basis @ covariance[5:, 5:] * basis, axis=1))))
    estimates = [Estimate(size, error), Estimate(phase, min(error / max(size, 1e-12), np.pi))]
    findings: Findings = dict(
        zip(_QUANTITIES, [*estimates, Estimate(departure, uncertainty)], strict=True)
    )
    return findings, {"phase_coefficients": fit.x[5:]}


def calibrated_display(calibration: Calibration, bench: Attrs) -> Display | None:
    """What the modulator showed in a run with these facts; None if the masks, as far as known."""
    known = calibration.conditions | bench
    facts = checked_bench({key: known[key] for key in ("levels", "encoding") if key in known})
    if "levels" not in facts and "phase_coefficients" not in calibration.curves:
        return None
    coefficients = calibration.curves.get("phase_coefficients", np.ones(1))
    phases = phase_response(coefficients, facts.get("levels", FINEST_LEVELS))
    if bench.get("phase_corrected"):
        phases = phases[look_up_table(phases)]
    leakage = cmath.rect(calibration.value("leakage"), calibration.value("leakage_phase_rad"))
    table = transmission(phases, leakage)
    return Display(facts.get("encoding", "double-phase"), table, leakage)


def straightening_levels(calibration: Calibration, levels: int) -> np.ndarray:
    """The look-up table that makes the calibrated modulator's phase a straight ramp."""
    if "phase_coefficients" not in calibration.curves:
        raise InputError("the calibration has no phase response; take phase steps for it")
    return look_up_table(phase_response(calibration.curves["phase_coefficients"], levels))
