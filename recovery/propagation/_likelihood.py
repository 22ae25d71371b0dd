"""What each reading adds to the prediction of its field by all the others.

Complex arrays come as pairs of floats in single precision, which the compiler can vectorise. Each
function writes the reading's `change` to the mean of its field, and returns sums over the readings.
A negative amplitude is a lower bound.
"""

import math

import numpy as np

from phaseless.instrument.masks import inlined_kernel, vector_subkernel
from phaseless.recovery.propagation._state import SILENT

_F = np.float32


@inlined_kernel
def read_one_part(
    amplitudes: np.ndarray,
    noise: np.ndarray,
    predicted: np.ndarray,
    change: np.ndarray,
    held_out: float,
    excess: float,
    is_real: bool,
) -> tuple[float, float]:
    """The share of the variance that was learnt, and how far the gaps exceed what was foreseen."""
    variance, more, learnt, surplus = _F(held_out), _F(held_out + excess), _F(0), _F(0)
    for row in range(len(amplitudes)):
        real, imaginary = predicted[2 * row], predicted[2 * row + 1]
        size = math.sqrt(real * real + imaginary * imaginary + _F(1e-20))
        amplitude = abs(amplitudes[row])
        counts = (noise[row] < _F(SILENT)) & ((amplitudes[row] >= 0) | (size < amplitude))
        # One division serves for two.
        inverse = _F(counts) / ((more + noise[row]) * size)
        precision = inverse * size
        blur = (
            sign_blur(amplitude * size * precision)
            if is_real
            else phase_blur(_F(2) * amplitude * size * precision)
        )
        gap = (amplitude - size) - amplitude * blur
        pull = variance * inverse * gap
        change[2 * row], change[2 * row + 1] = pull * real, pull * imaginary
        information = _F(1) - precision * amplitude * amplitude * blur * (_F(2) - blur)
        learnt += variance * precision * information
        surplus += precision * (precision * gap * gap - information)
    return float(learnt), float(surplus)


@vector_subkernel
def read_two_parts(
    amplitudes: np.ndarray,
    noise: np.ndarray,
    predicted: np.ndarray,
    change: np.ndarray,
    held_out: tuple[float, float],
    excess: float,
) -> tuple[float, float, float]:
    """The share that each part learnt, and the surplus as above.

    The sum of the two intensities is given the noncentral χ² law of the same mean and variance.
    Amos's bound stands for its ratio of Bessel functions.
    """
    first, second, v0, v1 = predicted[0], predicted[1], _F(held_out[0]), _F(held_out[1])
    learnt0, learnt1, surplus = _F(0), _F(0), _F(0)
    for row in range(len(amplitudes)):
        power0 = first[2 * row] ** 2 + first[2 * row + 1] ** 2
        power1 = second[2 * row] ** 2 + second[2 * row + 1] ** 2
        power, amplitude = power0 + power1 + _F(1e-20), abs(amplitudes[row])
        size, wide = math.sqrt(power), v0 + _F(excess) + min(noise[row], _F(1e3))
        counts = (noise[row] < _F(SILENT)) & ((amplitudes[row] >= 0) | (size < amplitude))
        precision = (_F(2) * power + wide + v1) / (
            wide * (_F(2) * power0 + wide) + v1 * (_F(2) * power1 + v1)
        )
        order, concentration = (wide + v1) * precision, _F(2) * amplitude * size * precision
        root = math.sqrt(concentration**2 + (order + _F(0.5)) ** 2)
        ratio = concentration / (order - _F(0.5) + root)
        pull = _F(counts) * precision * (amplitude * ratio / size - _F(1))
        bend = _F(counts) * (amplitude * precision * ratio) ** 2 / (root * power)
        for at in (2 * row, 2 * row + 1):
            change[0, at], change[1, at] = v0 * pull * first[at], v1 * pull * second[at]
        learnt0, learnt1 = learnt0 + bend * power0 - pull, learnt1 + bend * power1 - pull
        surplus += (pull * pull - bend) * power0 + pull
    return float(v0 * learnt0), float(v1 * learnt1), float(surplus)


@vector_subkernel
def phase_blur(concentration: np.float32) -> np.float32:
    """1 − I₁/I₀: a rational fit, within 0.9% of it, that is exact at both ends."""
    k = min(concentration, _F(1e12))
    return (_F(1) + k * (_F(0.203) + k * _F(0.2147))) / (
        _F(1) + k * (_F(0.703) + k * (_F(0.426) + k * _F(0.4294)))
    )


@vector_subkernel
def sign_blur(odds: np.float32) -> np.float32:
    """1 − tanh, to within 0.01."""
    x = _F(1) + min(odds, _F(30)) * (_F(0.5) + min(odds, _F(30)) * _F(0.15))
    return _F(2) / (_F(1) + (x * x) * (x * x))
