"""The calibration exposures that a bench should take."""

import numpy as np

from phaseless.datasets import Frames

# Geometric steps pin the gain where shot noise dominates. Even steps trace the nonlinearity, and go
# past the end of the range.
_DIM_LEVELS = 12
_BRIGHT_LEVELS = np.linspace(0.1, 1.2, 12)
_DIMMEST_E = 20.0
# The second dark is long, so that dark current stands out from the offset.
_LONG_DARK_S = 1.0
_PHASE_STEPS = 64
_BEAM_GRID = 9
QUARTERS = np.arange(4) / 4


def calibration_settings(exposure_s: float, range_e: float, levels: int) -> Frames:
    """Every setting to calibrate at, under its name in a run's `calibration` group."""
    return {
        "dark_exposure": dark_exposures(exposure_s),
        "flat_e": flat_levels(range_e),
        "phase_setting": phase_pairs(levels),
        "beam_position": beam_positions(),
        "beam_setting": on_levels(QUARTERS, levels),
    }


def dark_exposures(exposure_s: float) -> np.ndarray:
    return np.array([exposure_s, max(_LONG_DARK_S, 2 * exposure_s)])


def flat_levels(range_e: float) -> np.ndarray:
    """Photoelectrons of each flat, for a detector whose data sheet gives `range_e`."""
    bright = range_e * _BRIGHT_LEVELS
    dim = np.geomspace(min(_DIMMEST_E, bright[0] / 4), bright[0], _DIM_LEVELS, endpoint=False)
    return np.concatenate([dim, bright])


def phase_pairs(levels: int) -> np.ndarray:
    """Settings from 0 to 1 for the two halves of the aperture: one is held, the other stepped."""
    held, stepped = (
        on_levels(each, levels) for each in (QUARTERS, np.arange(_PHASE_STEPS) / _PHASE_STEPS)
    )
    return np.array([(a, b) for a in held for b in np.union1d(stepped, [1 - 1 / levels])])


def beam_positions() -> np.ndarray:
    """Where (y, x) to put a point target, while a second one stays at the centre."""
    axis = np.linspace(-1, 1, _BEAM_GRID)
    return np.array([(y, x) for y in axis for x in axis])


def on_levels(settings: np.ndarray, levels: int) -> np.ndarray:
    """The distinct settings that a modulator has, at or just below these."""
    return np.unique(np.floor(settings * levels)) / levels
