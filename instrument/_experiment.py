"""One simulated experiment: a scene, a design and a bench."""

import enum

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Frames
from phaseless.datasets._schema import Flag
from phaseless.instrument._instrument import DEFAULT_PHOTONS, Instrument
from phaseless.instrument.masks import Design, Sparse

# Geometric steps pin the gain where shot noise dominates; even steps find the end of the range.
_DIM_LEVELS = 12
_BRIGHT_LEVELS = np.linspace(0.1, 1.2, 12)
_DIMMEST_E = 20.0
# The second dark is long, so that dark current stands out from the offset.
_LONG_DARK_S = 1.0


class _Purpose(enum.IntEnum):
    """What a stream of random numbers is for."""

    FRAME = 0
    DARK = 1
    FLAT = 2


class Experiment:
    """Gives any frame on its own, so that frames can be made in any order and anywhere."""

    def __init__(self, design: Design, scene: Sparse, instrument: Instrument, seed: int) -> None:
        self._instrument = instrument
        self._seed = seed
        self._light = design.intensities(scene)
        mean_light = float(self._light.mean())
        if not np.isfinite(mean_light):
            raise InputError("the scene's intensities overflow; divide it by its largest value")
        rate = instrument.source.photon_flux_per_s * instrument.detector.quantum_efficiency
        photons = instrument.photons or DEFAULT_PHOTONS
        self._exposure_s = instrument.exposure_s or photons / (rate * (mean_light or 1.0))
        self._electrons_per_intensity = rate * self._exposure_s

    def frames(self, start: int, stop: int) -> Frames:
        signal_e = self._light * self._electrons_per_intensity
        exposures = [(signal_e, self._exposure_s)] * (stop - start)
        counts, flags = self._read(exposures, _Purpose.FRAME, start)
        return {
            "counts": counts,
            "flags": flags,
            "exposure": np.full(len(counts), self._exposure_s),
        }

    def calibration_readings(self) -> dict[str, np.ndarray]:
        """Darks, and flats of a reference target behind calibrated attenuators."""
        detector = self._instrument.detector
        repeats = np.ones(self._instrument.calibration_repeats)
        dark_s = np.array([self._exposure_s, max(_LONG_DARK_S, 2 * self._exposure_s)])
        dark, dark_flags = self._read([(0 * repeats, time) for time in dark_s], _Purpose.DARK)
        bright_e = detector._range_e(self._exposure_s) * _BRIGHT_LEVELS
        dimmest_e = min(_DIMMEST_E, bright_e[0] / 4)
        dim_e = np.geomspace(dimmest_e, bright_e[0], _DIM_LEVELS, endpoint=False)
        levels_e = np.concatenate([dim_e, bright_e])
        flat, flat_flags = self._read(
            [(level * repeats, self._exposure_s) for level in levels_e], _Purpose.FLAT
        )
        return {
            "dark": dark,
            "dark_flags": dark_flags,
            "dark_exposure": dark_s,
            "flat": flat,
            "flat_flags": flat_flags,
            "flat_intensity": levels_e / self._electrons_per_intensity,
            "flat_photons": levels_e / detector.quantum_efficiency,
        }

    def _read(
        self, exposures: list[tuple[np.ndarray, float]], purpose: _Purpose, first: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, overrange = zip(
            *(
                self._instrument.detector._read(signal_e, time, (self._seed, purpose, number))
                for number, (signal_e, time) in enumerate(exposures, first)
            ),
            strict=True,
        )
        return np.stack(counts), np.stack(overrange) * np.uint8(Flag.SATURATED)
