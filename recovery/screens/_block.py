"""The linear step of Screens: an FFT for each screen, there and back."""

import numpy as np

from phaseless.instrument.masks import (
    ScreensOperator,
    aligned,
    planned_fft,
    vector_kernel,
    vector_subkernel,
)
from phaseless.recovery.core import Readings, distance

# The slots' buffers take about this many bytes for each reading, and should fit the core's cache.
_BYTES_A_READING, _CACHE_BYTES = 48, 2**20
_MOST_SLOTS = 64
_F = np.float32


class ScreensBlock:
    def __init__(self, operator: ScreensOperator, outputs: int) -> None:
        self._screens = operator.screens.view(_F)
        slots = min(
            max(_CACHE_BYTES // (_BYTES_A_READING * operator.rows), 1), _MOST_SLOTS, outputs
        )
        shape = (slots, len(self._screens), operator.n)
        messages, pupils, fields = (aligned(shape, np.complex64) for _ in range(3))
        self._back, self._forward = (
            planned_fft(messages, pupils, inverse=True),
            planned_fft(pupils, fields),
        )
        self.messages, self.fields = messages.reshape(slots, -1), fields.reshape(slots, -1)
        self._pupils = pupils.view(_F)
        self.coefficients = np.zeros((slots, operator.n), np.complex64)
        self._coefficients = self.coefficients.view(_F)

    def project(self, states: np.ndarray) -> None:
        self._back.execute()
        _combine(states, self._screens, self._pupils, self._coefficients)
        self._forward.execute()

    def start(self, slot: int, number: int, readings: Readings) -> tuple[float, float]:
        return 0.0, 1.0

    def apart(self, a: np.ndarray, b: np.ndarray) -> float:
        return distance(a, b) ** 2


@vector_kernel
def _combine(
    states: np.ndarray, screens: np.ndarray, pupils: np.ndarray, coefficients: np.ndarray
) -> None:
    """Average the screens' views of a field, shrink that as its prior asks, and screen it anew."""
    count, n = len(screens), screens.shape[1] // 2
    total, backwards = np.empty(2 * n, _F), np.empty(2 * n, _F)
    for slot in range(len(states)):
        state = states[slot]
        if not state["active"]:
            continue
        state["kept"] = 1 / (count + state["message"])
        backwards[:] = 0
        for screen in range(1, count, 2):
            _add_unscreened(backwards, screens[screen], pupils[slot, screen])
        _reverse(backwards, total)
        for screen in range(0, count, 2):
            _add_unscreened(total, screens[screen], pupils[slot, screen])
        field, scale, moved = coefficients[slot], _F(state["kept"] / n), _F(0)
        for at in range(2 * n):
            moved += (scale * total[at] - field[at]) ** 2
            field[at] = scale * total[at]
        state["moved"] = moved
        _reverse(field, backwards)
        for screen in range(count):
            _write_screened(
                pupils[slot, screen], screens[screen], backwards if screen % 2 else field
            )


@vector_subkernel
def _reverse(source: np.ndarray, target: np.ndarray) -> None:
    """Each complex number moves as one word."""
    words, turned = source.view(np.int64), target.view(np.int64)
    for at in range(len(words)):
        turned[at] = words[np.uint64(len(words) - 1 - at)]


@vector_subkernel
def _add_unscreened(total: np.ndarray, screen: np.ndarray, pupil: np.ndarray) -> None:
    for at in range(len(total) // 2):
        a, b, c, d = screen[2 * at], screen[2 * at + 1], pupil[2 * at], pupil[2 * at + 1]
        total[2 * at] += a * c + b * d
        total[2 * at + 1] += a * d - b * c


@vector_subkernel
def _write_screened(pupil: np.ndarray, screen: np.ndarray, field: np.ndarray) -> None:
    for at in range(len(field) // 2):
        a, b, c, d = screen[2 * at], screen[2 * at + 1], field[2 * at], field[2 * at + 1]
        pupil[2 * at], pupil[2 * at + 1] = a * c - b * d, a * d + b * c
