"""A camera's linear model from a photon-transfer series, by the fits that EMVA 1288 prescribes."""

import math

import numpy as np

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._estimates import MEDIAN_DEVIATION, Estimate, Findings, fit_linear
from phaseless.calibration.detector import _dark, _pixels
from phaseless.calibration.detector._levels import Levels
from phaseless.calibration.detector._linearity import linearity_error
from phaseless.datasets import Frames, InputError
from phaseless.datasets.readers import Point, Series

# Gain and responsivity are fitted up to this share of saturation.
_FIT_RANGE = 0.7
# Variances within this many standard deviations are alike. So many levels show their scatter.
_ALIKE, _NEAR_THE_TOP = 3.5, 12


def calibrate_series(series: Series) -> Calibration:
    pairs = [each for each in series.points if len(each.files) == 2]
    bright = sorted(
        (each for each in pairs if each.photons is not None), key=lambda p: p.photons or 0
    )
    dark = sorted((each for each in pairs if each.photons is None), key=lambda p: p.exposure_s)
    if not dark or len(bright) < 3:
        raise InputError("the series needs a dark pair and at least three bright pairs; add them")
    darks, flats = _temporal(series, dark), _temporal(series, bright)
    exposures = np.array([each.exposure_s for each in dark])
    matching = darks.select(np.array([_dark_for(each, exposures) for each in bright]))
    photons = np.array([each.photons for each in bright])
    findings, curves = _sensitivity(photons, flats, matching)
    gain = findings["gain_dn_per_e"]

    variance = Estimate(darks.variance[0], darks.variance_stderr[0])
    if len(set(exposures)) > 2:
        variance = _plain_fit(np.vander(exposures, 2), darks.variance, 1)
    findings |= _dark.dark_level(darks) | _dark.dark_current(darks, exposures, 1, gain)[0]
    findings["read_noise_e"] = _dark.read_noise(variance, gain, is_whole=True)
    pixel_findings, maps = _spatial(series, gain)
    conditions = {
        "detector": "camera",
        "pixels": 1,
        "adc_bits": series.bits,
        "exposure_s": float(exposures[0]),
    }
    return Calibration(findings | pixel_findings, curves | maps, conditions)


def _temporal(series: Series, points: list[Point]) -> Levels:
    """The difference of two pictures cancels all that is fixed, and leaves twice the variance."""
    pixels, means, variances = math.prod(series.shape), [], []
    for point in points:
        first, second = map(series.picture, point.files)
        means.append((first.mean() + second.mean()) / 2)
        variances.append((first - second).var() / 2)
    variance = np.array(variances)
    return Levels(
        np.array(means),
        variance,
        variance * math.sqrt(2 / pixels),
        np.full(len(points), 2 * pixels),
    )


def _dark_for(point: Point, exposures: np.ndarray) -> int:
    nearest = int(np.argmin(np.abs(exposures - point.exposure_s)))
    if not math.isclose(exposures[nearest], point.exposure_s, rel_tol=1e-3):
        raise InputError(f"no dark pair has the exposure {point.exposure_s * 1e9:g} ns; add one")
    return nearest


def _sensitivity(photons: np.ndarray, flats: Levels, darks: Levels) -> tuple[Findings, Frames]:
    signal, variance = flats.mean - darks.mean, flats.variance - darks.variance
    first, full = _top_of(flats)
    saturates = flats.variance[-1] < flats.variance[full] - 6 * flats.variance_stderr[full]
    full = full if saturates else len(signal) - 1
    fitted = signal <= _FIT_RANGE * signal[full]
    fitted[full:] = False
    errors, deviation = linearity_error(photons, signal, flats.mean_stderr, signal[full])
    curves = {
        "level_light": photons / max(photons.max(), 1e-300),
        "level_signal": signal,
        "level_variance": variance,
        "level_deviation": deviation,
    }
    findings: Findings = {
        "responsivity_dn_per_s": "an EMVA series has no reference target",
        **errors,
    }
    gain = _plain_fit(signal[fitted, None], variance[fitted], 0) if fitted.sum() > 1 else None
    if gain is None or not gain.value > 3 * gain.stderr:
        reason = "too few levels below saturation show a variance that grows with the mean"
        others = dict.fromkeys(("quantum_efficiency", "saturation_e"), _dark.NO_GAIN)
        return findings | others | {"gain_dn_per_e": reason}, curves
    findings |= {"gain_dn_per_e": gain, "shot_dn": gain, "saturation_e": "no picture is saturated"}
    if not photons[fitted].any():
        reason = "the descriptor gives no photon counts"
        return findings | dict.fromkeys(("quantum_efficiency", "saturation_e"), reason), curves
    findings["quantum_efficiency"] = efficiency = _plain_fit(
        photons[fitted, None], signal[fitted], 0
    ).over(gain)
    if saturates:
        # The true point lies somewhere between the neighbouring levels, or on a flat top.
        spacing = (photons[full + 1] - photons[full - 1]) / math.sqrt(48)
        spacing = math.hypot(spacing, (photons[full] - photons[first]) / 2)
        stderr = math.hypot(efficiency.stderr * photons[full], efficiency.value * spacing)
        findings["saturation_e"] = Estimate(efficiency.value * photons[full], stderr)
        findings["trusted_dn"] = Estimate(0.95 * signal[full], 0.0)
    return findings, curves


def _top_of(flats: Levels) -> tuple[int, int]:
    """The first and the last level whose variance is the largest, within its scatter.

    Saturation is at the last: past it the variance falls. Before the top, the curve's second
    differences show how much it really scatters.
    """
    variance, peak = flats.variance, int(np.argmax(flats.variance))
    rising = variance[max(peak - _NEAR_THE_TOP, 0) : peak + 1]
    scatter = (
        float(np.median(np.abs(np.diff(rising, 2)))) / (MEDIAN_DEVIATION * 6**0.5)
        if len(rising) > 4
        else 0.0
    )
    alike = np.flatnonzero(
        variance >= variance[peak] - _ALIKE * max(scatter, flats.variance_stderr[peak])
    )
    return int(alike[0]), int(alike[-1])


def _plain_fit(terms: np.ndarray, observed: np.ndarray, term: int) -> Estimate:
    """Unweighted least squares, with an error that allows for unequal scatter."""
    coefficients = fit_linear(terms, observed, np.ones(len(observed))).coefficients
    influence = np.linalg.pinv(terms)[term] * (observed - terms @ coefficients)
    freedom = max(len(observed) - terms.shape[1], 1)
    return Estimate(
        float(coefficients[term]), math.sqrt(influence @ influence * len(observed) / freedom)
    )


def _spatial(series: Series, gain: Estimate | str) -> tuple[Findings, Frames]:
    stacks = {each.photons is None: each for each in series.points if len(each.files) > 2}
    if len(stacks) < 2:
        return _pixels.NO_STACKS, {}
    dark, flat = (
        _pixels.average(map(series.picture, stacks[each].files)) for each in (True, False)
    )
    return _pixels.calibrate_pixels(dark, flat, gain)
