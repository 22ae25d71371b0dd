"""How a camera's pixels differ, from stacks of dark and flat pictures (EMVA 1288)."""

import logging
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phaseless.calibration._estimates import MEDIAN_DEVIATION, Estimate, Findings
from phaseless.calibration.detector._dark import NO_GAIN
from phaseless.datasets import Frames

# A pixel this many robust deviations from the median is a defect.
_DEFECT = 6.0
# Sensitivities within this share count as alike.
_ALIKE = 0.01
# The standard's low-pass filter along each axis: boxes of 7 and 11 pixels, and a binomial of 3.
_LOW_PASS = np.convolve(np.convolve(np.ones(7) / 7, np.ones(11) / 11), [0.25, 0.5, 0.25])
# The light is uneven if that takes the PRNU down by more than this factor.
_SHADED = 1.5
NO_STACKS: Findings = dict.fromkeys(("dsnu_e", "prnu_percent"), "there are no stacks of pictures")


class Stack(NamedTuple):
    mean: np.ndarray
    noise: float
    """The temporal variance that is left in a pixel of `mean`."""

    @property
    def spatial_variance(self) -> Estimate:
        """Of these very pixels, so the error is only that which the temporal noise brings."""
        variance = float(self.mean.var(ddof=1)) - self.noise
        stderr = math.sqrt((2 * self.noise**2 + 4 * self.noise * max(variance, 0)) / self.mean.size)
        return Estimate(variance, stderr)


def average(pictures: Iterable[np.ndarray]) -> Stack:
    """One picture at a time, by Welford's update."""
    count, mean, squares = 0, np.zeros(()), np.zeros(())
    for picture in pictures:
        count, change = count + 1, picture - mean
        mean = mean + change / count
        squares = squares + change * (picture - mean)
    return Stack(mean, float(squares.mean()) / (count - 1) / count)


def calibrate_pixels(dark: Stack, flat: Stack, gain: Estimate | str) -> tuple[Findings, Frames]:
    signal = flat.mean - dark.mean
    level = float(signal.mean())
    if not level > 0:
        return dict.fromkeys(NO_STACKS, "the bright stack is no brighter than the dark one"), {}
    in_dark, in_light = dark.spatial_variance, flat.spatial_variance
    by_light = Estimate(in_light.value - in_dark.value, math.hypot(in_light.stderr, in_dark.stderr))
    findings: Findings = {
        "dsnu_e": _spread(in_dark, gain, "e-") if isinstance(gain, Estimate) else NO_GAIN,
        "prnu_percent": _spread(by_light, Estimate(level / 100, 0.0), "%"),
    }
    findings["prnu_filtered_percent"] = filtered = _filtered_prnu(dark, flat, level)
    whole = findings["prnu_percent"]
    if (
        isinstance(whole, Estimate)
        and isinstance(filtered, Estimate)
        and whole.value > _SHADED * filtered.value + 5 * whole.stderr
    ):
        logging.getLogger("phaseless").warning(
            "The light is uneven: shading raises the PRNU from %.2g%% to %.2g%%. Use "
            "prnu_filtered_percent.",
            filtered.value,
            whole.value,
        )
    is_hot, is_deviant = (
        _deviations(dark.mean, dark) > _DEFECT,
        np.abs(_deviations(signal, flat)) > _DEFECT,
    )
    defects = (is_hot + 2 * is_deviant).astype(np.uint8)
    return findings, {"dark_map": dark.mean, "response_map": signal / level, "defect_map": defects}


def _filtered_prnu(dark: Stack, flat: Stack, level: float) -> Estimate | str:
    """Of the pictures less their low-pass, without the border that the filter does not cover."""
    from scipy.ndimage import convolve1d

    border = len(_LOW_PASS) // 2
    if min(flat.mean.shape) < 2 * border + 4:
        return "the pictures are too small for the high-pass filter"
    # The filter takes this little of independent pixels' variance with it.
    kept = 1 - 2 * _LOW_PASS[border] ** 2 + (_LOW_PASS @ _LOW_PASS) ** 2
    variances = []
    for each in (dark, flat):
        fine = each.mean - convolve1d(convolve1d(each.mean, _LOW_PASS, 0), _LOW_PASS, 1)
        variances.append(
            Stack(fine[border:-border, border:-border] / kept**0.5, each.noise).spatial_variance
        )
    in_dark, in_light = variances
    by_light = in_light.value - in_dark.value
    # Unlike the whole figure, this is of a sample of the pixels.
    sampling = by_light * math.sqrt(
        2 / math.prod(side - 2 * border for side in flat.mean.shape) - 2 / flat.mean.size
    )
    return _spread(
        Estimate(by_light, math.hypot(in_light.stderr, in_dark.stderr, sampling)),
        Estimate(level / 100, 0.0),
        "%",
    )


def describe_maps(maps: Frames, gain: Estimate | str) -> tuple[Findings, Frames]:
    """The same of maps from which the temporal noise has been taken already."""
    if "response_map" not in maps or maps["dark_map"].size < 2:
        return dict.fromkeys(NO_STACKS, "there are no flats in even light"), {}
    dark, response = Stack(maps["dark_map"], 0.0), Stack(maps["response_map"], 0.0)
    is_hot = (
        _deviations(dark.mean, Stack(dark.mean, float(np.median(maps["noise_map"])) ** 2)) > _DEFECT
    )
    is_deviant = np.abs(_deviations(response.mean, Stack(response.mean, _ALIKE**2))) > _DEFECT
    findings: Findings = {
        "dsnu_e": dark.spatial_variance.root().over(gain)
        if isinstance(gain, Estimate)
        else NO_GAIN,
        "prnu_percent": response.spatial_variance.root().times(100),
    }
    return findings, {"defect_map": (is_hot + 2 * is_deviant).astype(np.uint8)}


def _spread(variance: Estimate, unit: Estimate, name: str) -> Estimate | str:
    if variance.value > 0:
        return variance.root().over(unit)
    limit = math.sqrt(2 * variance.stderr) / unit.value
    return f"it is lost in the temporal noise, at under {limit:.2g} {name}; take more pictures"


def _deviations(pixels: np.ndarray, stack: Stack) -> np.ndarray:
    centred = pixels - np.median(pixels)
    return centred / max(
        np.median(np.abs(centred)) / MEDIAN_DEVIATION, math.sqrt(stack.noise), 1e-12
    )
