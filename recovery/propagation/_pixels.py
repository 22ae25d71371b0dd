"""Expectation propagation with a prior on the pixels, one output at a time.

A Gaussian prior can be folded into the masks' step, as `_engine.py` does for many outputs at once.
Any other has a step of its own: it removes the noise from what the masks make of the readings.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import aligned
from phaseless.recovery.core import HeldOut, Readings
from phaseless.recovery.priors import Denoiser, SparsePrior
from phaseless.recovery.propagation._engine import begin
from phaseless.recovery.propagation._rounds import ideal_round
from phaseless.recovery.propagation._rows import scale_readings
from phaseless.recovery.propagation._state import LEAST_VARIANCE, STATE

# The share of the prior's update that is taken. With few entries, more makes the rounds swing.
_DAMPING = 0.35
# The most of its input's noise that a step may hand back.
_MOST_KEPT = 0.95
# The rounds end when so many in a row have not brought the variance below this share.
_ROUNDS, _PATIENCE, _STALLED = 150, 20, 0.95
# They also end outside these variances, for a scene of energy 1.
_SOLVED, _DIVERGED = 1e-7, 1e3
# So many starts are from the shared fields: each the best of so many mixes, after so many steps.
_FROM_SHARED, _MIXES, _PROJECTIONS = 2, 12, 40


class Linear(NamedTuple):
    """Masks Φ over `size` unknowns, of which the first are the scene's and any others are dark.

    Φ·Φ† has the `values` along the orthonormal `vectors` (row, value), and is `bulk` elsewhere.
    """

    forward: Callable[[np.ndarray], np.ndarray]
    adjoint: Callable[[np.ndarray], np.ndarray]
    size: int
    vectors: np.ndarray
    values: np.ndarray
    bulk: float

    @property
    def power(self) -> float:
        """The mean intensity that a unit of energy gives."""
        rows = len(self.vectors)
        return float(self.values.sum() + self.bulk * (rows - len(self.values))) / rows / self.size

    def solved(self, gaps: np.ndarray, noise: float, variance: float) -> tuple[np.ndarray, float]:
        """(noise + variance·Φ·Φ†)⁻¹·gaps, and the share of the gaps that the unknowns take up."""
        spreads, rest = variance * self.values, variance * self.bulk
        along = (1 / (noise + spreads) - 1 / (noise + rest)) * (gaps @ self.vectors.conj())
        kept = np.sum(spreads / (noise + spreads)) + (len(gaps) - len(along)) * rest / (
            noise + rest
        )
        return gaps / (noise + rest) + self.vectors @ along, float(kept) / len(gaps)


def linear_of(masks: np.ndarray) -> Linear:
    """For masks that are given whole."""
    masks = masks.astype(np.complex64)
    values, vectors = np.linalg.eigh((masks @ masks.conj().T).astype(np.complex128))
    steps = masks.__matmul__, lambda fields: (fields.conj() @ masks).conj()
    return Linear(*steps, masks.shape[1], vectors, np.maximum(values, 0), 0.0)


def sparse_means(
    masks: Linear, readings: Readings, n: int, k: int, shared: np.ndarray, starts: int
) -> Iterator[np.ndarray]:
    """From one start after another. The first are from any `shared` fields (row, reference)."""
    for start in range(starts):
        given = (
            _first_fields(shared, readings, start) if shared.size and start < _FROM_SHARED else None
        )
        yield propagate_with(SparsePrior(n, k), masks, readings, start, given)


def _first_fields(shared: np.ndarray, readings: Readings, seed: int) -> HeldOut:
    """The mix of the shared fields that fits best, by alternating projections."""
    rows = ~np.isnan(readings.y)
    amplitudes, inverse = np.sqrt(np.maximum(readings.y[rows], 0)), np.linalg.pinv(shared[rows]).T
    fields = np.exp(2j * np.pi * np.random.default_rng(seed).random((_MIXES, len(amplitudes))))
    for _ in range(_PROJECTIONS):
        mixes = (amplitudes * np.sign(fields)) @ inverse
        fields = mixes @ shared[rows].T
    misfits = np.mean((np.abs(fields) - amplitudes) ** 2, axis=1)
    best, light = shared @ mixes[misfits.argmin()], np.mean(amplitudes**2)
    # An amplitude shows one of the two parts of what is left.
    return HeldOut(best[None], np.array([2 * misfits.min()]), np.array([light]), 0.0)


def propagate_with(
    prior: Denoiser, masks: Linear, readings: Readings, start: int, given: HeldOut | None = None
) -> np.ndarray:
    """The scene's posterior mean: from the `given` fields, or from the random start so numbered."""
    states, count = np.zeros(1, STATE), len(readings.y)
    rows, predicted = aligned((1, 4, count), np.float32), aligned((1, 2 * count), np.float32)
    messages, fields = np.zeros((2, 1, count), np.complex64)
    facts = readings.law, *scale_readings(readings.y, readings.saturated, readings.extra, rows[0])
    begin(states, rows[0], predicted, *facts, start, given=given, is_real=False)
    state, pairs = states[0], (messages.view(np.float32), fields.view(np.float32))
    mean, variance, reached = np.zeros(masks.size, np.complex64), 1 / masks.size, np.zeros(count)
    power, least, stalled = masks.power, np.inf, 0
    for _ in range(_ROUNDS):
        ideal_round(states, rows, predicted, *pairs, False)
        # Noise beyond the stated one would excuse a wrong start, so only every other learns it.
        state["excess"] *= start % 2
        message, noise = messages[0] * power**0.5, float(state["message"]) * power

        pulls, kept = masks.solved(message - reached, noise, variance)
        step = variance * masks.size / (kept * count)
        noisy = mean + masks.adjoint((step * pulls).astype(np.complex64))
        blur = max(step - variance, LEAST_VARIANCE * variance)
        clean, slope = _denoised(prior, noisy, blur)
        mean += np.float32(_DAMPING / (1 - slope)) * (clean - slope * noisy - (1 - slope) * mean)
        variance += _DAMPING * (blur * slope / (1 - slope) - variance)

        reached = masks.forward(mean)
        pulls, kept = masks.solved(message - reached, noise, variance)
        fields[0], state["kept"] = (message - noise * pulls) / power**0.5, min(kept, _MOST_KEPT)

        error = blur * slope * masks.size
        least, stalled = (error, 0) if error < _STALLED * least else (least, stalled + 1)
        if stalled == _PATIENCE or not _SOLVED < error < _DIVERGED:
            break
    return clean[: prior.n] * np.float64(facts[1] / power) ** 0.5


def _denoised(prior: Denoiser, noisy: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
    clean = np.zeros_like(noisy)
    clean[: prior.n], slope = prior(noisy[: prior.n], blur)
    return clean, min(max(slope * prior.n / len(noisy), 1e-12), _MOST_KEPT)
