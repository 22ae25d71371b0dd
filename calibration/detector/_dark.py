"""What the dark readings determine."""

import numpy as np

from phaseless.calibration._estimates import Estimate, Findings, fit_linear
from phaseless.calibration.detector._levels import Levels

_QUANTISATION_DN2 = 1 / 12
# EMVA 1288's least dark variance that says more about the sensor than about its ADC.
_RESOLVED_DN2 = 0.24
NO_GAIN = "it needs the gain, which is undetermined"


def rounding_bias(levels: Levels, *, is_whole: bool) -> np.ndarray:
    """The error of each mean that no averaging removes, where the noise is below the ADC's step."""
    return _QUANTISATION_DN2**0.5 * is_whole * (levels.variance < _RESOLVED_DN2)


def dark_level(darks: Levels) -> Findings:
    """Of a whole reading, at the first exposure."""
    return {
        "dark_dn": Estimate(darks.mean[0], darks.mean_stderr[0]),
        "dark_noise_dn": Estimate(darks.variance[0], darks.variance_stderr[0]).root(),
    }


def dark_current(
    darks: Levels, exposures: np.ndarray, pixels: int, gain: Estimate | str
) -> tuple[Findings, float]:
    """A pixel's offset and dark current, and the dark signal in DN at the first exposure."""
    if np.ptp(exposures) == 0:
        reason = "all darks have one exposure time; take darks at two"
        return {"offset_dn": reason, "dark_current_e_per_s": reason}, 0.0
    line = fit_linear(np.vander(exposures, 2), darks.mean, darks.mean_stderr, widen=True)
    rate = line.estimate(0).times(1 / pixels)
    current = rate.over(gain) if isinstance(gain, Estimate) else NO_GAIN
    if isinstance(current, Estimate) and current.value < 0:
        current = (
            f"the dark level does not rise measurably; it is below {2 * current.stderr:.2g} e-/s"
        )
    findings: Findings = {
        "offset_dn": line.estimate(1).times(1 / pixels),
        "dark_current_e_per_s": current,
    }
    return findings, max(rate.value, 0) * float(exposures[0])


def read_noise(variance_dn2: Estimate, gain: Estimate | str, *, is_whole: bool) -> Estimate | str:
    """From a pixel's dark variance at no exposure. Rounding to whole counts has added to it."""
    if not isinstance(gain, Estimate):
        return NO_GAIN
    if is_whole and variance_dn2.value < _RESOLVED_DN2:
        return f"it is below the ADC's step, at under {_RESOLVED_DN2**0.5 / gain.value:.2g} e-"
    variance = variance_dn2.value - _QUANTISATION_DN2 * is_whole
    return Estimate(variance, variance_dn2.stderr).root().over(gain)
