"""A camera's frame, band by band, from counts to each output's field."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from phaseless.calibration import Calibration, Intensities, PixelConverter
from phaseless.datasets import Attrs, Frames
from phaseless.instrument.masks import Design, operator_of
from phaseless.recovery._frames import calibrated_solver
from phaseless.recovery._power import shared_power
from phaseless.recovery.core import (
    DARK,
    Readings,
    is_noise_limited,
    objection_to,
    prepare,
    too_dark,
)
from phaseless.recovery.misfit import measure_misfit
from phaseless.recovery.verdict import Evidence, Recovery

# Lit outputs that are decoded first, to learn what all share; and the most bands read to find them.
_SAMPLED, _MOST_BANDS = 48, 8
# An output is dark if noise is this share of its variation.
_ALL_NOISE = 0.8
# If the noise is not calibrated: if it varies by less than this share of what bright outputs do.
_FAINT = 0.03


class Shared(NamedTuple):
    """What the outputs of one frame have in common."""

    power: np.ndarray
    suspected: tuple[str, str] | None
    """The likeliest cause of a misfit in the brightest output, and its remedy."""
    spread: float
    """The standard deviation of a bright output's intensities."""


class CameraDecoder:
    def __init__(
        self,
        design: Design,
        calibration: Calibration,
        run: Attrs,
        method: str | None,
        grid: tuple[int, ...],
    ) -> None:
        self.converter = PixelConverter(calibration, run["bench"], grid)
        self._solver = calibrated_solver(design, calibration, run, method)
        self._dark_known = bool(calibration.estimate("dark_dn"))
        self._dtype = np.float64 if operator_of(design).is_real else np.complex128
        # The power is known only relative to its mean over the frame.
        self.assumptions = self._solver.assumptions()

    def survey(self, read: Callable[[slice], Frames], bands: list[slice]) -> Shared:
        """Decode some of the brightest outputs, from bands that are spread over the camera."""
        order = np.unique(np.linspace(0, len(bands) - 1, _MOST_BANDS + 2).round().astype(int)[1:-1])
        samples = []
        for rows in (bands[each] for each in order):
            tile = read(rows)
            counts = tile["counts"].reshape(len(tile["counts"]), -1)
            spreads = np.nan_to_num(counts[:: len(counts) // 256 + 1]).std(axis=0, dtype=np.float32)
            samples.append(self.converter.outputs(tile, rows, np.argsort(-spreads)[:_SAMPLED]))
        values, saturated = (
            np.vstack([getattr(each, name) for each in samples]) for name in ("values", "saturated")
        )
        spreads = np.nan_to_num(values).std(axis=1) * (saturated.mean(axis=1) < 0.01)
        chosen = np.argsort(-spreads)[:_SAMPLED]
        variances = [each.variance for each in samples if each.variance is not None]
        sample = Intensities(
            values[chosen], np.vstack(variances)[chosen] if variances else None, saturated[chosen]
        )
        power = shared_power(self._solver, partial(self._readings, sample))
        brightest = self._readings(sample, power)[0]
        diagnosis = self._solver.examine(brightest, self._solver.decode([brightest])[0]).diagnosis
        suspected = diagnosis.fitted[0] if diagnosis.fitted else diagnosis.suspected
        return Shared(power, suspected, float(np.median(spreads[chosen])))

    def decode(self, tile: Frames, rows: slice, shared: Shared) -> Iterator[tuple[Recovery, bool]]:
        """Each output of a band in turn, and whether it is dark."""
        intensities, solver = self.converter.outputs(tile, rows), self._solver
        outputs, is_dark = self._readings(intensities, shared.power), _dark(intensities, shared)
        fits = iter(
            solver.decode([each for each, dark in zip(outputs, is_dark, strict=True) if not dark])
        )
        for readings, dark in zip(outputs, is_dark, strict=True):
            fit = too_dark(readings, self._dtype)._replace(obstacle=DARK) if dark else next(fits)
            if (
                objection_to(fit)
                and is_noise_limited(readings, fit)
                and not readings.saturated.any()
            ):
                fit = fit._replace(obstacle=DARK, advice="bin pixels")
            cause = None if fit.obstacle == DARK else shared.suspected
            evidence = Evidence(*measure_misfit(solver.shown, readings, fit, cause))
            yield (
                solver.judge(evidence, self.assumptions, intensities.scale_stderr),
                fit.obstacle == DARK,
            )

    def _readings(self, intensities: Intensities, power: np.ndarray) -> list[Readings]:
        values, variance, saturated, _ = intensities
        if np.ptp(power):
            # Raw counts have an offset, which the source's power does not scale.
            offsets = 0.0 if self._dark_known else np.fmin.reduce(values, axis=1, keepdims=True)
            values, variance = (
                (values - offsets) / power + offsets,
                None if variance is None else variance / power**2,
            )
        outputs = (
            prepare(len(power), y, None if variance is None else variance[at], saturated[at])
            for at, y in enumerate(values)
        )
        return [each if self._dark_known else each._replace(dark_known=False) for each in outputs]


def _dark(intensities: Intensities, shared: Shared) -> np.ndarray:
    """Which outputs are not worth decoding, judged by some of their readings."""
    some = slice(None, None, intensities.values.shape[1] // 1024 + 1)
    values = np.ma.masked_invalid(intensities.values[:, some])
    variation = values.var(axis=1).filled(0)
    if intensities.variance is None:
        is_faint = variation <= (_FAINT * shared.spread) ** 2
    else:
        is_faint = _ALL_NOISE * variation <= np.ma.masked_invalid(
            intensities.variance[:, some]
        ).mean(axis=1).filled(0)
    return is_faint & ~intensities.saturated.any(axis=1)
