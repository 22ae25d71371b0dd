"""One simulated experiment: a scene, a design and a bench."""

import logging

import numpy as np

from phaseless.datasets import Attrs, Frames, InputError
from phaseless.instrument import _calibration_plan as plan
from phaseless.instrument._instrument import DEFAULT_PHOTONS, Instrument, light_path
from phaseless.instrument._random import Purpose
from phaseless.instrument._source import monitor_readings, source_power
from phaseless.instrument.detectors import Readout
from phaseless.instrument.masks import Design, LightPath, ShownMasks, Sparse, operator_of

# Reference readings and interferograms peak at this share of the detector's range.
_COMFORTABLE = 0.5
# Each interferogram is repeated this many times less often than a flat.
_FEWER_REPEATS = 32
# And each dark this many times more often.
_MORE_DARKS = 2
# A longer exposure than this is probably a mistake.
_LONGEST_S, _MONTH_S = 3600.0, 2.63e6


class Experiment:
    """Gives any frame on its own, so that frames can be made in any order and anywhere.

    Time is counted in half-readings, so that references fit between rows. The frames start at 0,
    and each kind of calibration exposure has a stretch of its own before that.
    """

    def __init__(
        self, design: Design, scene: Sparse, shape: list[int], instrument: Instrument, seed: int
    ) -> None:
        self._instrument, self._seed = instrument, seed
        self._path = light_path(instrument)
        self._light = ShownMasks(operator_of(design), shape, self._path).intensities(scene)
        self._exposure_s, self._electrons = exposure_for(instrument, float(self._light.mean()))
        self._readout = Readout(instrument.detector, self._exposure_s)
        self._bright = _COMFORTABLE * self._readout.range_e / self._electrons
        self._open = self._path.open_transmission

    def known_facts(self) -> Attrs:
        """What the experimenter knows without measuring: data sheets and settings."""
        facts = self._readout.data_sheet | display_facts(self._path)
        if every := self._instrument.reference_every:
            facts |= {"reference_every": every, "reference_intensity": self._bright}
        return facts

    def frames(self, start: int, stop: int) -> Frames:
        numbers, rows = np.arange(start, stop), len(self._light)
        times = numbers[:, None] * (2 * rows + 2) + 2 * np.arange(rows) + 1
        frames = self._expose("", self._light, times, Purpose.FRAME, start)
        if every := self._instrument.reference_every:
            times = times[:, :1] - 1 + 2 * np.r_[0:rows:every, rows]
            references = self._expose(
                "reference", self._bright * self._open, times, Purpose.REFERENCE, start
            )
            frames |= {name: references[name] for name in ("reference", "reference_flags")}
        return frames | {"exposure": np.full(stop - start, self._exposure_s)}

    def calibration_readings(self) -> Frames:
        """Darks and flats; and whichever other exposures this bench calls for."""
        detector, repeats = self._instrument.detector, self._instrument.calibration_repeats
        dark_s = plan.dark_exposures(self._exposure_s)
        darks = [
            Readout(detector, time).detect(
                np.zeros(_MORE_DARKS * repeats), (self._seed, Purpose.DARK, step)
            )
            for step, time in enumerate(dark_s)
        ]
        levels_e = plan.flat_levels(self._readout.range_e)
        return {
            "dark": np.stack([counts for counts, _ in darks]),
            "dark_flags": np.stack([flags for _, flags in darks]),
            "dark_exposure": dark_s,
            "flat_intensity": levels_e / self._electrons / self._open,
            "flat_photons": levels_e / detector.quantum_efficiency,
            **self._cycle("flat", levels_e / self._electrons, repeats, Purpose.FLAT),
            **self._readout.stacks(self._seed),
            **self._phase_steps(),
            **self._beam_scan(),
        }

    def _phase_steps(self) -> Frames:
        """The two halves of a uniform target, interfering at known settings."""
        display = self._path.display
        if display is None:
            return {}
        pairs = plan.phase_pairs(len(display.table))
        fields = self._path.at_settings(pairs).mean(axis=1)
        readings = self._cycle("phase", self._bright * np.abs(fields) ** 2, 0, Purpose.PHASE)
        return {"phase_setting": pairs, **readings}

    def _beam_scan(self) -> Frames:
        """A moving point target, stepped in phase against a fixed one at the centre."""
        path, positions = self._path, plan.beam_positions()
        if path.beam is None:
            return {}
        settings = plan.on_levels(plan.QUARTERS, len(path.display.table) if path.display else 4)
        steps, intensities = path.at_settings(settings), np.empty((len(positions), len(settings)))
        for at, position in enumerate(positions):
            pair = np.array([(0.0, 0.0), position])
            fields = np.column_stack([np.full(len(steps), steps[0]), steps]) * path.beam_at(pair)
            intensities[at] = self._bright / 4 * path.read_points(fields, pair / 2)
        readings = self._cycle("beam", intensities.ravel(), 0, Purpose.BEAM)
        return {
            "beam_position": positions,
            "beam_setting": settings,
            **{name: data.reshape(*intensities.shape, -1) for name, data in readings.items()},
        }

    def _cycle(self, name: str, intensities: np.ndarray, repeats: int, purpose: Purpose) -> Frames:
        """Go through all the intensities again and again, so that drift touches them alike."""
        repeats = repeats or max(self._instrument.calibration_repeats // _FEWER_REPEATS, 8)
        order = np.arange(len(intensities) * repeats).reshape(repeats, -1).T
        return self._expose(name, intensities[:, None], 2 * (order - purpose * 2**26), purpose)

    def _expose(
        self,
        name: str,
        intensities: np.ndarray | float,
        times: np.ndarray,
        purpose: Purpose,
        first: int = 0,
    ) -> Frames:
        source = self._instrument.source
        power = source_power(source, times, self._seed)
        counts, flags = np.empty(times.shape, np.int32), np.empty(times.shape, np.uint8)
        for at, signal_e in enumerate(power * intensities * self._electrons):
            stream = (self._seed, purpose, first + at)
            counts[at], flags[at] = self._readout.detect(signal_e, stream)
        readings: Frames = {name or "counts": counts, f"{name}_flags".lstrip("_"): flags}
        if (monitor := monitor_readings(source, power, times, self._seed)) is not None:
            readings[f"{name}_monitor".lstrip("_")] = monitor
        return readings


def exposure_for(instrument: Instrument, mean_light: float) -> tuple[float, float]:
    """The exposure in seconds, and the photoelectrons that a unit of intensity then gives."""
    if not np.isfinite(mean_light):
        raise InputError("the scene's intensities overflow; divide it by its largest value")
    rate = instrument.source.photon_flux_per_s * instrument.detector.quantum_efficiency
    photons = instrument.photons or DEFAULT_PHOTONS
    exposure_s = instrument.exposure_s or photons / (rate * (mean_light or 1.0))
    if not instrument.exposure_s and exposure_s > _LONGEST_S:
        logging.getLogger("phaseless").warning(
            "One reading would take %s. photon_flux_per_s is in photons a second, not in watts, "
            "and is that of a scene of amplitude 1.",
            f"{exposure_s / _MONTH_S:.3g} months"
            if exposure_s > _MONTH_S
            else f"{exposure_s / 3600:.3g} hours",
        )
    return exposure_s, rate * exposure_s


def display_facts(path: LightPath) -> Attrs:
    display = path.display
    return {"encoding": display.encoding, "levels": len(display.table)} if display else {}
