"""Pixel by pixel: drawing a picture, and what its superpixels send to the detector."""

import math
from typing import Any

import numpy as np

from phaseless.instrument.masks.numerics import kernel, vector_kernel, vector_subkernel

TURN = 2**16
"""The parts of a turn in which `draw_blazed` counts phases."""
_DEPTH_BITS = 14
FULL_DEPTH = 2**_DEPTH_BITS
_F: Any = np.float32


@kernel
def draw_blazed(
    picture: np.ndarray,
    corner: tuple[int, int],
    gratings: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    levels: int,
) -> None:
    """`gratings` are each cell's depth, phase at its corner, and further slopes along y and x.

    `down` and `across` are the carrier's phases at each row and column of device pixels.
    """
    depths, phases, slopes_down, slopes_across = gratings
    side, width = len(down) // len(phases), len(across)
    starts, steps, scales = (
        np.empty(width, np.uint16),
        np.empty(width, np.uint16),
        np.empty(width, np.int16),
    )
    for cell in range(len(phases)):
        for column in range(phases.shape[1]):
            for within in range(side):
                x = column * side + within
                starts[x] = phases[cell, column] + within * slopes_across[cell, column] + across[x]
                steps[x], scales[x] = slopes_down[cell, column], depths[cell, column]
        for y in range(cell * side, (cell + 1) * side):
            line, shift = picture[corner[0] + y, corner[1] :], down[y]
            for x in range(width):
                # The wrap into ±½ turn is that of a signed 16-bit number.
                phase = np.int32(np.int16(starts[x] + shift)) * np.int32(scales[x])
                setting = np.uint32(np.int32(phase >> _DEPTH_BITS) + TURN // 2)
                line[x] = np.uint32(setting * np.uint32(levels)) >> np.uint32(16)
                starts[x] += steps[x]


@kernel
def draw_lee(
    picture: np.ndarray,
    corner: tuple[int, int],
    turns: np.ndarray,
    half_widths: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
) -> None:
    side = len(down) // len(turns)
    own, widths = np.empty(len(across)), np.empty(len(across))
    for cell in range(len(turns)):
        for x in range(len(across)):
            own[x], widths[x] = turns[cell, x // side], half_widths[cell, x // side]
        for y in range(cell * side, (cell + 1) * side):
            line, shift = picture[corner[0] + y, corner[1] :], down[y]
            for x in range(len(across)):
                # The small term keeps rounding error from deciding a mirror on a fringe's edge.
                place = shift + across[x] + 1e-7 + own[x] + 0.5
                line[x] = 255 if abs(place - np.floor(place) - 0.5) < widths[x] else 0


@vector_kernel
def sum_cells(
    phases: np.ndarray, taps: np.ndarray, down: np.ndarray, across: np.ndarray, cells: np.ndarray
) -> None:
    """Blur the `phases`, and add up each cell's phasors times the factors `down` and `across`.

    Each pixel takes the share `taps[axis, d − 1]` of its neighbours at the distance d.
    """
    (height, width), side = phases.shape, len(down) // len(cells)
    line, real, imaginary = np.empty(width + 4, _F), np.empty(width, _F), np.empty(width, _F)
    (near_y, far_y), (near_x, far_x) = taps
    own_y, own_x = _F(1 - 2 * (near_y + far_y)), _F(1 - 2 * (near_x + far_x))
    for cell in range(len(cells)):
        real[:], imaginary[:] = 0, 0
        for y in range(cell * side, (cell + 1) * side):
            a, b, c = phases[max(y - 2, 0)], phases[max(y - 1, 0)], phases[y]
            d, e = phases[min(y + 1, height - 1)], phases[min(y + 2, height - 1)]
            for x in range(width):
                line[x + 2] = own_y * c[x] + near_y * (b[x] + d[x]) + far_y * (a[x] + e[x])
            line[:2], line[-2:] = line[2], line[-3]
            p, q = _F(down[y].real), _F(down[y].imag)
            for x in range(width):
                near, far = line[x + 1] + line[x + 3], line[x] + line[x + 4]
                cosine, sine = _phasor(own_x * line[x + 2] + near_x * near + far_x * far)
                real[x] += cosine * p - sine * q
                imaginary[x] += cosine * q + sine * p
        cells[cell] = 0
        for x in range(width):
            cells[cell, x // side] += complex(real[x], imaginary[x]) * across[x]


@vector_subkernel
def _phasor(phase: float) -> tuple[float, float]:
    """Cosine and sine to 10⁻⁵, from the series for half the angle. This form vectorises."""
    half = _F(0.5) * phase - _F(math.pi) * np.floor(phase * _F(0.5 / math.pi) + _F(0.5))
    s = half * half
    sine = half * (
        _F(1) - s * (_F(1 / 6) - s * (_F(1 / 120) - s * (_F(1 / 5040) - s * _F(1 / 362880))))
    )
    cosine = _F(1 / 720) - s * (_F(1 / 40320) - s * _F(1 / 3628800))
    cosine = _F(1) - s * (_F(0.5) - s * (_F(1 / 24) - s * cosine))
    return cosine * cosine - sine * sine, _F(2) * sine * cosine


@kernel
def look_up(levels: np.ndarray, table: np.ndarray) -> None:
    for at in range(len(levels)):
        levels[at] = table[levels[at]]


@kernel
def phases_of(
    levels: np.ndarray, before: np.ndarray, table: np.ndarray, settling: float
) -> np.ndarray:
    phases, new, old = np.empty(levels.shape, _F), table * _F(1 - settling), table * _F(settling)
    for y in range(len(levels)):
        for x in range(levels.shape[1]):
            phases[y, x] = new[levels[y, x]] + old[before[y, x]]
    return phases
