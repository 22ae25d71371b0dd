"""The transmission matrices whose speckles add in intensity on each pixel of a camera."""

import numpy as np

from phaseless.datasets import check_array_size
from phaseless.datasets.store import array_digest
from phaseless.instrument._optics import Optics
from phaseless.instrument._random import Purpose, normals
from phaseless.instrument.scattering._grains import pixel_mode_powers


class IncoherentModes:
    """Mode 0 is the medium's own matrix (output, pixel), and no other is stronger.

    The others are complex Gaussian, with that matrix's energy in each row times their `powers`.
    They are drawn from its digest, so a medium has the same ones in every run.
    """

    def __init__(self, matrix: np.ndarray, optics: Optics) -> None:
        self.matrix, self.powers = matrix, _mode_powers(optics)
        self._key = int(array_digest(matrix)[:13], 16)

    def rows(self, mode: int, outputs: range) -> np.ndarray:
        return self.draw(mode, outputs) if mode else self.matrix[outputs.start : outputs.stop]

    def draw(self, mode: int, outputs: range, *counters: int) -> np.ndarray:
        """Random rows as strong as the mode's. Other `counters` give independent ones."""
        own = self.matrix[outputs.start : outputs.stop].astype(np.complex128)
        variances = self.powers[mode] * np.mean(np.abs(own) ** 2, axis=1, keepdims=True)
        places = 2 * outputs.start * own.shape[1] + np.arange(2 * own.size)
        numbers = normals((self._key, Purpose.MEDIUM, mode, *counters), places)
        return numbers.view(np.complex128).reshape(own.shape) * np.sqrt(variances / 2)

    def stacked(self) -> np.ndarray:
        """All of them: (mode, output, pixel)."""
        shape, dtype = (len(self.powers), *self.matrix.shape), np.result_type(self.matrix, 1j)
        check_array_size("the medium's modes", shape, dtype.itemsize, "simulate fewer outputs")
        modes = np.empty(shape, dtype)
        for mode, output in np.ndindex(shape[:2]):
            modes[mode, output] = self.rows(mode, range(output, output + 1))[0]
        return modes


def _mode_powers(optics: Optics) -> np.ndarray:
    """Each polarisation has each of the equal speckles, and each of those the pixel's modes."""
    share, grain_px = optics.second_polarisation_share, optics.speckle_grain_px
    polarisations = [1.0, share / (1 - share)] if share else [1.0]
    in_a_pixel = np.ones(1) if grain_px is None else pixel_mode_powers(grain_px)
    return np.outer(polarisations, np.tile(in_a_pixel, optics.speckles_per_pixel)).ravel()
