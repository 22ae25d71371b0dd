"""The light that reaches the detector for each mask, before any noise."""

from collections.abc import Callable

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import check_array_size
from phaseless.instrument._instrument import Instrument
from phaseless.instrument._optics import Optics
from phaseless.instrument.masks import Design, Sparse
from phaseless.instrument.masks._design import BLOCK_ENTRIES
from phaseless.instrument.masks._display import aperture_positions

# A faulty modulator or a pinhole needs every mask entry at each lit pixel; this takes minutes.
MAX_FAULTY_ENTRIES = 2**32
# Up to this many lit pixels, a sum over their pairs is faster than an FFT for each mask.
_FEW_PIXELS = 1024


def illumination(instrument: Instrument, positions: np.ndarray) -> np.ndarray:
    """The complex factor that the beam and the lens put on each position in the aperture."""
    beam = instrument.source._beam(positions)
    return (
        beam * instrument.optics._wavefront(positions) if instrument.optics.defocus_waves else beam
    )


def light(design: Design, scene: Sparse, shape: list[int], instrument: Instrument) -> np.ndarray:
    """Intensities in the scene's units."""
    indices, optics = scene.indices, instrument.optics
    values = scene.values * illumination(instrument, aperture_positions(indices, shape))
    values = values * instrument.modulator._alive(indices)
    display = instrument.modulator._display()
    if not len(indices) or (display is None and not optics.pinhole_radius):
        # Under real masks, the two parts of a field that defocus has made complex do not mix.
        parts = (values.real.copy(), values.imag.copy()) if design._is_real else (values,)
        signals = (Sparse._trusted(design.n, indices, each) for each in parts if each.any())
        return sum((design.intensities(each) for each in signals), np.zeros(design.rows))
    if design.rows * len(indices) > MAX_FAULTY_ENTRIES:
        raise InputError(
            f"{design.rows:,} masks on {len(indices):,} lit pixels are past the limit of "
            f"{MAX_FAULTY_ENTRIES:,} entries for a faulty modulator or a pinhole; simulate a "
            "sparser scene, or leave those faults out"
        )
    read, step = _reader(optics, indices, shape), max(4 * BLOCK_ENTRIES // len(indices), 1)
    readings = []
    for start in range(0, design.rows, step):
        entries = design._entries(indices, start, min(start + step, design.rows))
        readings.append(read((display.show(entries) if display else entries) * values))
    return np.concatenate(readings)


def _reader(
    optics: Optics, indices: np.ndarray, shape: list[int]
) -> Callable[[np.ndarray], np.ndarray]:
    """From the field at the lit pixels, a row for each mask, to the readings."""
    if not optics.pinhole_radius:
        return lambda fields: np.abs(fields.sum(axis=1)) ** 2
    grid = (int(np.prod(shape[:-1])), shape[-1])
    y, x = np.divmod(indices, grid[1])
    if len(indices) <= _FEW_PIXELS:
        coherence = optics._coherence(np.hypot(y - y[:, None], x - x[:, None]) / max(grid))
        return lambda fields: np.sum(fields @ coherence * fields.conj(), axis=1).real.clip(0)
    check_array_size("the focal plane", (4, *grid), 16, "leave the pinhole out")

    def through_focal_plane(fields: np.ndarray) -> np.ndarray:
        picture, readings = np.zeros(grid, np.complex128), np.empty(len(fields))
        for row, values in enumerate(fields):
            picture[y, x] = values
            readings[row] = optics._read(picture)
        return readings

    return through_focal_plane
