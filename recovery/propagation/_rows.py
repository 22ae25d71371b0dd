"""Putting an output's readings into a slot, and holding its solution against them."""

import math
from typing import Any, NamedTuple

import numpy as np

from phaseless.calibration import NoiseLaw, noise_variance
from phaseless.instrument.masks import vector_kernel, vector_subkernel
from phaseless.recovery.propagation._state import (
    AMPLITUDE,
    EXTRA,
    LEAST_VARIANCE,
    NOISE,
    READING,
    SILENT,
)

# In the dark, an amplitude's noise is the root of the reading's, over this. It is set so that the
# error bars hold at 30 photons.
_IN_THE_DARK = 0.5
# The likelihood's width in amplitude depends on the reading too, with this weight.
_OWN_WEIGHT = 0.36
# Photons that are added to a reading before its root is taken; near Anscombe's 3/8.
_SHOT_BIAS = 0.4
# A pattern takes no reading as darker than this, since the darkest have the longest tails.
_DARKEST = 0.05
# To the type checker, single precision is a float like any other.
_F: Any = np.float32


class Check(NamedTuple):
    """Each reading against its prediction by all the others."""

    ratio: float
    """The mean squared gap, over what the prediction's variance and the noise make it."""
    pattern: float
    """The most χ² that a background, a bent response, lag or drift would gain."""


@vector_kernel
def scale_readings(
    y: np.ndarray, saturated: np.ndarray, extra: np.ndarray, rows: np.ndarray
) -> tuple[float, int]:
    """Fill a slot's `rows`. Returns the mean intensity, which becomes 1, and the exact readings."""
    total, present, exact = 0.0, 0, 0
    for row in range(len(y)):
        total += 0.0 if np.isnan(y[row]) else y[row]
        present += not np.isnan(y[row])
    mean = total / present if total > 0 else 1.0
    scale, readings, extras, amplitudes = 1 / mean, rows[READING], rows[EXTRA], rows[AMPLITUDE]
    for row in range(len(y)):
        is_lost, reading, more = np.isnan(y[row]), y[row] * scale, extra[row] * scale * scale
        readings[row] = (
            0.0 if is_lost else 1e9 if reading > 1e9 else -1e9 if reading < -1e9 else reading
        )
        extras[row] = SILENT if is_lost | (more > SILENT) else more
        amplitudes[row] = -1.0 if saturated[row] else 1.0
        exact += not (is_lost | saturated[row])
    return mean, exact


@vector_kernel
def weigh(states: np.ndarray, rows: np.ndarray, predicted: np.ndarray, variance: float) -> None:
    """`write_amplitudes` for the output of the first of these states."""
    write_amplitudes(states[0], rows, predicted, variance)


@vector_subkernel
def write_amplitudes(state: Any, rows: np.ndarray, predicted: np.ndarray, held_out: float) -> None:
    """Write the amplitudes and their noise, and state its mean.

    The noise is that of a complex field whose magnitude scatters as the amplitude does. It is
    taken at the intensity that is `predicted` (part, row) or, if `held_out` < 0, at the reading.
    """
    law, background = _law_of(state), _F(state["background"])
    readings, extra, amplitudes, noise = rows[READING], rows[EXTRA], rows[AMPLITUDE], rows[NOISE]
    first, last, has_two = predicted[0], predicted[-1], _F(len(predicted) - 1)
    total, count = _F(0), _F(1e-9)
    for row in range(len(readings)):
        expected = first[2 * row] ** 2 + first[2 * row + 1] ** 2 + _F(held_out)
        expected += has_two * (last[2 * row] ** 2 + last[2 * row + 1] ** 2)
        reading = readings[row] - background
        level = max(reading, _F(0)) if held_out < 0 else expected
        variance = noise_variance(law, level + max(background, _F(0))) + extra[row]
        between = _F(_OWN_WEIGHT) * math.sqrt(max(reading, _F(0)))
        between += _F(1 - _OWN_WEIGHT) * math.sqrt(level)
        spread = variance / (
            _F(2) * between * between + _F(_IN_THE_DARK) * math.sqrt(variance) + _F(1e-30)
        )
        counts = extra[row] < _F(SILENT)
        noise[row] = max(spread, _F(LEAST_VARIANCE)) if counts else _F(SILENT)
        # Noise in a field raises its mean square, and shot noise does not; this makes up for that.
        amplitude = math.sqrt(max(reading + _F(_SHOT_BIAS) * law.shot, _F(1e-30)))
        amplitudes[row] = -amplitude if amplitudes[row] < 0 else amplitude
        total, count = total + _F(counts) * min(spread, _F(1)), count + _F(counts)
    state["stated"] = max(float(total / count), LEAST_VARIANCE)


@vector_subkernel
def background_step(state: Any, rows: np.ndarray, predicted: np.ndarray) -> float:
    """The weighted mean of what the readings have beyond their prediction."""
    readings, extra, amplitudes = rows[READING], rows[EXTRA], rows[AMPLITUDE]
    blur, level = _F(state["held_out"] + state["excess"]), _F(state["background"])
    dark = _F(_DARKEST * state["light"]) + blur + _F(state["stated"])
    total, weights = _F(0), _F(1e-30)
    for row in range(len(readings)):
        power = predicted[2 * row] ** 2 + predicted[2 * row + 1] ** 2
        weight = _F((amplitudes[row] >= 0) & (extra[row] < _F(SILENT))) / (_F(2) * power + dark)
        total, weights = total + weight * (readings[row] - level - power - blur), weights + weight
    return float(total / weights)


@vector_subkernel
def _law_of(state: Any) -> NoiseLaw:
    return NoiseLaw(_F(min(state["floor"], SILENT)), _F(state["shot"]), _F(state["flicker"]))


@vector_kernel
def check(states: np.ndarray, rows: np.ndarray, predicted: np.ndarray) -> Check:
    """For the output of the first of these states, on an ideal bench."""
    readings, extra, amplitudes, count = rows[READING], rows[EXTRA], rows[AMPLITUDE], rows.shape[1]
    law, held_out, excess = _law_of(states[0]), states[0]["held_out"], states[0]["excess"]
    levels, errors, weights = np.empty(count, _F), np.empty(count, _F), np.empty(count, _F)
    squares, counted, blur = _F(0), _F(1e-9), _F(held_out + excess + LEAST_VARIANCE)
    for row in range(count):
        power = predicted[2 * row] ** 2 + predicted[2 * row + 1] ** 2
        levels[row] = power + _F(held_out)
        counts = _F((amplitudes[row] >= 0) & (extra[row] < _F(SILENT)))
        variance = blur * (_F(2) * power + blur) + noise_variance(law, levels[row]) + extra[row]
        errors[row] = readings[row] - levels[row]
        squares, counted = squares + counts * errors[row] ** 2 / variance, counted + counts
        weights[row] = counts / (variance + _F(2 * _DARKEST) * blur)
    pattern, gain, ratio = np.empty(count, _F), 0.0, float(squares / counted)
    for kind in range(6):
        _write_pattern(kind, levels, pattern)
        gain = max(gain, _gain(pattern, levels, errors, weights))
    return Check(ratio, gain / max(ratio, 1.0))


@vector_subkernel
def _write_pattern(kind: int, levels: np.ndarray, pattern: np.ndarray) -> None:
    """A background, a bent response, lag, and drift of degree 1 to 3."""
    step = _F(2 / len(levels))
    if kind == 0:
        pattern[:] = 1
    elif kind == 1:
        for row in range(len(levels)):
            pattern[row] = levels[row] * math.sqrt(levels[row])
    elif kind == 2:
        pattern[0] = 0
        for row in range(len(levels) - 1):
            pattern[row + 1] = levels[row] - _F(1)
    else:
        for row in range(len(levels)):
            time = _F(row) * step - _F(1)
            rest = _F(1) if kind == 3 else time if kind == 4 else time * time - _F(0.6)
            pattern[row] = levels[row] * time * rest


@vector_subkernel
def _gain(
    pattern: np.ndarray, levels: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> float:
    """The χ² that a pattern gains once its likeness to a change of scale is taken out."""
    pp, ps, ss, pe, se = _F(0), _F(0), _F(1e-30), _F(0), _F(0)
    for row in range(len(levels)):
        p, s = weights[row] * pattern[row], weights[row] * levels[row]
        pp, ps, ss = pp + p * pattern[row], ps + p * levels[row], ss + s * levels[row]
        pe, se = pe + p * errors[row], se + s * errors[row]
    likeness = float(ps) / ss
    return (pe - likeness * se) ** 2 / max(pp - likeness * ps, 1e-3 * pp + 1e-30)
