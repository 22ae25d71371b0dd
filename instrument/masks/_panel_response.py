"""What a calibrated device makes of a panel's pictures, superpixel by superpixel."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from phaseless.instrument.masks._display import phase_response
from phaseless.instrument.masks._panel import (
    Panel,
    carrier_factors,
    depths_of,
    lit_part,
    wavefront_of,
)

# Masks that measure the efficiency.
_OPEN_MASKS = 16


@dataclass(frozen=True, eq=False)
class PanelResponse:
    """The default is an ideal device. The beam is taken as even within each superpixel."""

    panel: Panel
    phase_coefficients: np.ndarray = field(default_factory=lambda: np.ones(1))
    crosstalk_taps: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    settling: float = 0.0
    """The share of the last picture's phase that is still there."""
    leakage: complex = 0j
    depth_terms: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """What the rest leaves open: a grating of depth M gains the factor 1 + (1 − M)·(c₀ + c₁·M)."""

    def cells(self, masks: Iterable[np.ndarray], before: np.ndarray) -> Iterable[np.ndarray]:
        """For flat masks that are shown in turn after the mask `before`."""
        from phaseless.instrument.masks._panel_kernels import sum_cells

        panel, (down, across) = self.panel, carrier_factors(self.panel)
        taps, last = self.crosstalk_taps.astype(np.float32), self._phases(before)
        for mask in masks:
            cells, phases = np.empty(panel.shape, np.complex128), self._phases(mask)
            mixed = (
                phases + np.float32(self.settling) * (last - phases) if self.settling else phases
            )
            sum_cells(mixed, taps, down, across, cells)
            cells, last, depths = cells.ravel(), phases, depths_of(panel, mask)
            if panel.encoding == "lee":
                cells = (cells + self.unmodulated) / 2
            gains = 1 + (1 - depths) * (self.depth_terms[0] + self.depth_terms[1] * depths)
            yield cells * gains + self.leakage * self.unmodulated

    @cached_property
    def unmodulated(self) -> np.ndarray:
        """What each superpixel sends to the order if all its pixels are alike."""
        down, across = (
            each.reshape(-1, self.panel.superpixel).sum(axis=1)
            for each in carrier_factors(self.panel)
        )
        return np.outer(down, across).ravel()

    @cached_property
    def efficiency(self) -> complex:
        """Of an open superpixel among others of any phase."""
        masks = random_phasors(_OPEN_MASKS, math.prod(self.panel.shape))
        shown = np.array([*self.cells(masks, masks[-1])]) * wavefront_of(self.panel)
        return complex(np.mean(shown * masks.conj()))

    def _phases(self, mask: np.ndarray) -> np.ndarray:
        from phaseless.instrument.masks._panel_kernels import phases_of

        return phases_of(lit_part(self.panel, self.panel.picture(mask)), self._table)

    @cached_property
    def _table(self) -> np.ndarray:
        """A mirror is the mean of 1 and a phasor, whose phase is 0 if it is on and π if off."""
        if self.panel.encoding == "lee":
            return np.pi * (np.arange(256) == 0).astype(np.float32)
        return phase_response(self.phase_coefficients, self.panel.levels).astype(np.float32)


def random_phasors(count: int, n: int) -> np.ndarray:
    """Each pixel goes once round the circle, in an order of its own."""
    return np.exp(2j * np.pi / count * np.random.default_rng(0).random((count, n)).argsort(axis=0))
