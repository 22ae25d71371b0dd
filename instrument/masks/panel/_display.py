"""What a modulator shows when it is asked for a mask entry."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Encoding = Literal["double-phase", "lee", "blazed"]
ENCODINGS = ("double-phase", "lee", "blazed")
FINEST_LEVELS = 2**16
"""The levels of a modulator that is taken as continuous."""
# Keeps phases that lie exactly between two levels from being decided by rounding error.
_TIE_BREAK = 1e-4


@dataclass(frozen=True, eq=False)
class Display:
    """`table[level]` is the complex transmission at each of the modulator's phase levels."""

    encoding: Encoding
    table: np.ndarray
    leakage: complex = 0j

    def show(self, entries: np.ndarray) -> np.ndarray:
        """The transmissions that stand for these entries. Sparse masks are mostly one value."""
        shown = np.full(entries.shape, self._show(np.zeros(1))[0])
        lit = entries != 0
        shown[lit] = self._show(entries[lit])
        return shown

    def _show(self, entries: np.ndarray) -> np.ndarray:
        levels = len(self.table)
        if self.encoding == "double-phase":
            first, second = double_phase(entries)
            return (self.table[level_of(first, levels)] + self.table[level_of(second, levels)]) / 2
        # A hologram sets the amplitude by the width of its fringes. The leak is not switched.
        amplitude = np.floor(np.abs(entries) * (levels - 1) + 0.5 + _TIE_BREAK) / (levels - 1)
        phasors = self.table[level_of(np.angle(entries), levels)] - self.leakage
        return amplitude * phasors + self.leakage


def double_phase(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two phases whose phasors have each entry as their mean."""
    size = np.abs(entries)
    middle, half = np.where(size > 1e-9, np.angle(entries), 0), np.arccos(np.minimum(size, 1))
    return middle + half, middle - half


def level_of(phases: np.ndarray, levels: int) -> np.ndarray:
    return np.floor(phases * (levels / (2 * np.pi)) + 0.5 + _TIE_BREAK).astype(np.int64) % levels


def phase_terms(settings: np.ndarray, count: int) -> np.ndarray:
    """The basis of a phase response at settings from 0 to 1: a ramp of one turn, then sines."""
    sines = np.sin(np.pi * np.multiply.outer(settings, np.arange(1, count)))
    return np.concatenate([2 * np.pi * settings[..., None], sines], axis=-1)


def phase_response(coefficients: np.ndarray, levels: int) -> np.ndarray:
    """The phase at each level, in radians."""
    return phase_terms(np.arange(levels) / levels, len(coefficients)) @ coefficients


def transmission(phases: np.ndarray, leakage: complex) -> np.ndarray:
    """Light that the modulator does not act on adds coherently to the rest."""
    return (1 - abs(leakage)) * np.exp(1j * phases) + leakage


def look_up_table(response: np.ndarray) -> np.ndarray:
    """For each wanted level, the level whose true phase is nearest to it."""
    order = np.argsort(response % (2 * np.pi))
    turned = response[order] % (2 * np.pi)
    circle = np.r_[turned[-1] - 2 * np.pi, turned, turned[0] + 2 * np.pi]
    wanted = 2 * np.pi * np.arange(len(response)) / len(response)
    return order[(np.searchsorted((circle[1:] + circle[:-1]) / 2, wanted) - 1) % len(order)]
