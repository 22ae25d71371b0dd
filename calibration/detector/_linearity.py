"""How the signal departs from being proportional to the light."""

from typing import NamedTuple

import numpy as np

from phaseless.calibration._estimates import Estimate, Findings, fit_linear

# A further term is kept when it gains this much χ².
_WORTH_A_TERM = 14.0


class Response(NamedTuple):
    slope: Estimate
    """Signal for each unit of light, where the signal is small."""
    terms: np.ndarray
    first_term_stderr: float


def fit_response(
    light: np.ndarray, signal: np.ndarray, stderr: np.ndarray, most_terms: int
) -> Response:
    """signal/light as a polynomial in the signal. For a dead time, one term is exact."""
    fits = [
        fit_linear(
            light[:, None] * np.vander(signal, 1 + terms, increasing=True),
            signal,
            stderr,
            widen=True,
        )
        for terms in range(min(most_terms, max(len(signal) - 3, 0)) + 1)
    ]
    scale = max(fits[-1].chi2 / max(len(signal) - len(fits), 1), 1)
    best = min(fits, key=lambda fit: fit.chi2 / scale + _WORTH_A_TERM * len(fit.coefficients))
    first = fits[1].estimate(1).stderr / best.coefficients[0] if len(fits) > 1 else np.inf
    return Response(best.estimate(0), best.coefficients[1:] / best.coefficients[0], abs(first))


def linearity_error(
    light: np.ndarray, signal: np.ndarray, stderr: np.ndarray, saturation: float
) -> tuple[Findings, np.ndarray]:
    """EMVA 1288: deviations from the line of least relative squares, in 5% to 95% of the range."""
    inside = (signal >= 0.05 * saturation) & (signal <= 0.95 * saturation)
    names, deviation = (
        ("linearity_error_min_percent", "linearity_error_max_percent"),
        np.full(len(signal), np.nan),
    )
    if len(np.unique(light[inside])) < 3:
        return dict.fromkeys(
            names, "fewer than three levels lie between 5% and 95% of the range"
        ), deviation
    terms = np.vander(light[inside], 2)
    line = terms @ fit_linear(terms, signal[inside], signal[inside]).coefficients
    deviation[inside] = 100 * (signal[inside] - line) / line
    extremes = (np.nanargmin(deviation), np.nanargmax(deviation))
    estimates = (Estimate(deviation[at], 100 * stderr[at] / signal[at]) for at in extremes)
    return dict(zip(names, estimates, strict=True)), deviation
