"""The prior of a field about which nothing is known: independent Gaussian pixels."""

import numpy as np

from phaseless.instrument.masks import vector_kernel, vector_subkernel

# With no readings to spare, a message would come back whole, and the next would divide by zero.
_MOST_KEPT = 0.9
_F = np.float32


@vector_kernel
def shrink(
    states: np.ndarray,
    shares: np.ndarray,
    ones: np.ndarray,
    messages: np.ndarray,
    observed: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """From the messages' `observed` coefficients to their posterior means.

    A random field puts `shares` of its light on each coefficient. A fixed beam adds `ones` to
    them, and is told from the field by what the masks cannot give of the messages' mean.
    """
    rows, gains = messages.shape[1] // 2, np.empty(len(shares), _F)
    for lane in range(len(states)):
        state = states[lane]
        if not state["active"]:
            continue
        noise, kept = _F(state["message"] / (rows * state["light"])), _F(0)
        for at in range(len(shares)):
            gains[at] = shares[at] / (shares[at] + noise)
            kept += gains[at]
        if state["beam_prior"]:
            seen, overlap = _seen_by_the_masks(gains, ones, observed[lane])
            unseen = max(1 - overlap, 0.0) + state["message"] / (rows * state["beam_prior"])
            state["beam"], kept = (_mean(messages[lane]) - seen) / unseen, kept + _F(1)
            _subtract(observed[lane], ones, state["beam"])
        moved, energy = _write_shrunk(coefficients[lane], gains, observed[lane])
        state["kept"], state["moved"] = min(kept / rows, _MOST_KEPT), moved
        state["energy"] = energy + state["message"] * state["kept"]


@vector_subkernel
def _write_shrunk(
    target: np.ndarray, gains: np.ndarray, observed: np.ndarray
) -> tuple[float, float]:
    """Returns the squared change, and the new energy."""
    moved, energy = _F(0), _F(0)
    for at in range(len(gains)):
        real, imaginary = gains[at] * observed[2 * at], gains[at] * observed[2 * at + 1]
        moved += (real - target[2 * at]) ** 2 + (imaginary - target[2 * at + 1]) ** 2
        energy += real * real + imaginary * imaginary
        target[2 * at], target[2 * at + 1] = real, imaginary
    return float(moved), float(energy)


@vector_subkernel
def _seen_by_the_masks(
    gains: np.ndarray, ones: np.ndarray, observed: np.ndarray
) -> tuple[complex, float]:
    real, imaginary, overlap = 0.0, 0.0, 0.0
    for at in range(len(gains)):
        a, b = gains[at] * ones[2 * at], gains[at] * ones[2 * at + 1]
        real += a * observed[2 * at] + b * observed[2 * at + 1]
        imaginary += a * observed[2 * at + 1] - b * observed[2 * at]
        overlap += a * ones[2 * at] + b * ones[2 * at + 1]
    return complex(real, imaginary), overlap


@vector_subkernel
def _mean(pairs: np.ndarray) -> complex:
    real, imaginary, count = 0.0, 0.0, len(pairs) // 2
    for at in range(count):
        real, imaginary = real + pairs[2 * at], imaginary + pairs[2 * at + 1]
    return complex(real / count, imaginary / count)


@vector_subkernel
def _subtract(target: np.ndarray, pairs: np.ndarray, factor: complex) -> None:
    a, b = _F(factor.real), _F(factor.imag)
    for at in range(len(pairs) // 2):
        target[2 * at] -= a * pairs[2 * at] - b * pairs[2 * at + 1]
        target[2 * at + 1] -= a * pairs[2 * at + 1] + b * pairs[2 * at]
