"""One round's work on the readings, for a block of outputs, in single precision.

Complex arrays come as pairs of floats, which the compiler can vectorise. Each output is scaled to a
mean intensity of 1.
"""

import math

import numpy as np

from phaseless.instrument.masks import inlined_kernel, vector_kernel, vector_subkernel

STATE = np.dtype(
    [
        ("active", "?"),
        # Whether the noise is taken at the prior yet, rather than at the readings.
        ("weighed", "?"),
        ("rounds", "i8"),
        # The variances of the prior of a reading's field, and of the message that leaves it.
        ("prior", "f8"),
        ("message", "f8"),
        # The share of the message that the linear step kept.
        ("kept", "f8"),
        # Noise beyond what the readings state.
        ("excess", "f8"),
        ("present", "f8"),
        ("stated", "f8"),
        # How far the last round moved the solution, squared.
        ("moved", "f8"),
    ],
    align=True,
)
READING, EXTRA, AMPLITUDE, NOISE = range(4)
"""The rows that a slot keeps of its readings."""
SILENT = 1e12
"""The noise of a missing reading."""
LEAST_VARIANCE = 1e-12
"""What single precision can resolve."""
# The share of each update that is taken. With all of it the scale oscillates, and the more so once
# the noise passes the third number.
_DAMPING, _DAMPING_IN_NOISE, _NOISY = 0.85, 0.65, 0.01
# Noise beyond the stated one is sought once the prior's variance is this low, and where the gaps
# are this many times what was foreseen. Any earlier, it would excuse a wrong start.
_FOUND, _LEEWAY = 0.08, 1.25
# The share of that estimate that each round takes.
_ADAPTING = 0.6
# At first nothing is learnt, and dividing by that would amplify chance.
_LEAST_LEARNT = 0.05
# A prior's energy and its variance add up to the mean intensity. Above this variance the energy is
# held to that, or it would overshoot severalfold in a large field.
_SEEKING = 0.15
_F = np.float32


@vector_kernel
def read_round(
    states: np.ndarray,
    rows: np.ndarray,
    priors: np.ndarray,
    messages: np.ndarray,
    fields: np.ndarray,
    is_real: bool,
) -> None:
    """From the linear step's `fields` to new `messages`."""
    for slot in range(len(states)):
        state = states[slot]
        if not state["active"]:
            continue
        if state["rounds"]:
            kept, is_noisy = state["kept"], state["weighed"] and state["stated"] > _NOISY
            damping = _DAMPING_IN_NOISE if is_noisy else _DAMPING
            _update_prior(priors[slot], fields[slot], messages[slot], kept, damping)
            fresh = state["message"] * kept / (1 - kept)
            state["prior"] = max(damping * fresh + (1 - damping) * state["prior"], LEAST_VARIANCE)
            if state["prior"] > _SEEKING and state["present"] == rows.shape[2]:
                _limit_energy(priors[slot], max(1 - state["prior"], _SEEKING))
        prior = state["prior"]
        amplitudes, noise = rows[slot, AMPLITUDE], rows[slot, NOISE]
        # With the last argument constant, each loop is compiled without a branch.
        if is_real:
            learnt, gap = _posterior(
                amplitudes, noise, priors[slot], messages[slot], prior, state["excess"], True
            )
        else:
            learnt, gap = _posterior(
                amplitudes, noise, priors[slot], messages[slot], prior, state["excess"], False
            )
        learnt = min(max(learnt / rows.shape[2], _LEAST_LEARNT), 1 - _LEAST_LEARNT)
        _extrinsic(priors[slot], messages[slot], 1 / learnt)
        state["message"] = prior * (1 - learnt) / learnt
        if prior < _FOUND or state["excess"] > _FOUND / 2:
            seen = (1 if is_real else 2) * gap / state["present"]
            unforeseen = seen - _LEEWAY * (prior + state["stated"])
            state["excess"] += _ADAPTING * (max(unforeseen, 0.0) - state["excess"])
        state["rounds"] += 1


@inlined_kernel
def _posterior(
    amplitudes: np.ndarray,
    noise: np.ndarray,
    prior: np.ndarray,
    change: np.ndarray,
    prior_variance: float,
    excess: float,
    is_real: bool,
) -> tuple[float, float]:
    """Write how far each reading moves its field's mean. A negative amplitude is a lower bound.

    Returns the summed shares of the prior variance that were learnt, and the summed squared gaps
    between the amplitudes and their priors.
    """
    variance, more, learnt, gaps = _F(prior_variance), _F(prior_variance + excess), _F(0), _F(0)
    for row in range(len(amplitudes)):
        real, imaginary = prior[2 * row], prior[2 * row + 1]
        size = math.sqrt(real * real + imaginary * imaginary + _F(1e-20))
        amplitude = abs(amplitudes[row])
        counts = (noise[row] < _F(SILENT)) & ((amplitudes[row] >= 0) | (size < amplitude))
        # One division serves for two.
        inverse = _F(counts) / ((more + noise[row]) * size)
        precision = inverse * size
        doubt = (
            _sign_doubt(amplitude * size * precision)
            if is_real
            else _phase_doubt(_F(2) * amplitude * size * precision)
        )
        gain = variance * precision
        pull = variance * inverse * ((amplitude - size) - amplitude * doubt)
        change[2 * row], change[2 * row + 1] = pull * real, pull * imaginary
        learnt += gain * (_F(1) - precision * amplitude * amplitude * doubt * (_F(2) - doubt))
        gaps += _F(counts) * (amplitude - size) ** 2
    return float(learnt), float(gaps)


@vector_subkernel
def _phase_doubt(concentration: np.float32) -> np.float32:
    """1 − I₁/I₀: a rational fit, within 0.9% of it, that is exact at both ends."""
    k = min(concentration, _F(1e12))
    return (_F(1) + k * (_F(0.203) + k * _F(0.2147))) / (
        _F(1) + k * (_F(0.703) + k * (_F(0.426) + k * _F(0.4294)))
    )


@vector_subkernel
def _sign_doubt(odds: np.float32) -> np.float32:
    """1 − tanh, to within 0.01."""
    x = _F(1) + min(odds, _F(30)) * (_F(0.5) + min(odds, _F(30)) * _F(0.15))
    return _F(2) / (_F(1) + (x * x) * (x * x))


@vector_subkernel
def _extrinsic(prior: np.ndarray, message: np.ndarray, factor: float) -> None:
    for at in range(len(prior)):
        message[at] = prior[at] + _F(factor) * message[at]


@vector_subkernel
def _update_prior(
    prior: np.ndarray, field: np.ndarray, message: np.ndarray, kept: float, damping: float
) -> None:
    """The projection, less the part of it that only repeats each reading's own message."""
    old, new, own = _F(1 - damping), _F(damping / (1 - kept)), _F(damping * kept / (1 - kept))
    for at in range(len(prior)):
        prior[at] = old * prior[at] + new * field[at] - own * message[at]


@vector_subkernel
def _limit_energy(prior: np.ndarray, most: float) -> None:
    total = _F(0)
    for at in range(len(prior)):
        total += prior[at] * prior[at]
    energy = 2 * total / len(prior)
    if energy > most:
        scale = _F(math.sqrt(most / energy))
        for at in range(len(prior)):
            prior[at] *= scale
