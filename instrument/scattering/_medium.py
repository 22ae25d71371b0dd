"""A fibre or a scatterer between the modulator and a camera."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phaseless.datasets import MAX_ROWS, MAX_SEED, InputError, about, check_array_size, checked_int
from phaseless.datasets.readers import FilePath, read_array
from phaseless.instrument._optics import NARROWEST_GRAIN_PX
from phaseless.instrument.scattering._grains import LONGEST_SIDE_PX, correlated


@dataclass(frozen=True, init=False, eq=False)
class Medium:
    """A transmission matrix of shape (*camera shape, n), from an array or a file.

    Each of its rows is the field that one output sees on the mask's pixels: the output reads
    |Φ·row|². Give it to `simulate` in place of a scene.
    """

    matrix: np.ndarray

    def __init__(self, array: ArrayLike | FilePath) -> None:
        is_file = isinstance(array, str | os.PathLike)
        with about(array if is_file else None):
            matrix = (
                read_array(array) if isinstance(array, str | os.PathLike) else np.asarray(array)
            )
            if matrix.ndim not in (2, 3) or not matrix.size or matrix.dtype.kind not in "biufc":
                raise InputError(
                    f"the medium is {matrix.dtype} of shape {matrix.shape}; give numbers of shape "
                    "(y, x, pixels) or (outputs, pixels)"
                )
            dtype = np.result_type(matrix, np.float32)
            check_array_size("the medium", matrix.shape, dtype.itemsize)
            if not np.isfinite(matrix.sum(axis=-1)).all():
                raise InputError("the medium holds NaN or infinity; replace them with numbers")
        view = np.asarray(matrix, dtype).view()
        view.flags.writeable = False
        object.__setattr__(self, "matrix", view)

    @classmethod
    def random(
        cls,
        camera_shape: tuple[int, ...],
        n: int,
        seed: int = 0,
        *,
        speckle_grain_px: float | None = None,
    ) -> Medium:
        """A thick scatterer: complex Gaussian entries, with a row's energy near 1.

        They are independent, unless `speckle_grain_px` gives the grains a width w: the rows of
        outputs r pixels apart then have the correlation exp(−πr²/2w²).
        """
        shape = [
            checked_int("a side of the camera", each, 1, MAX_ROWS)
            for each in np.ravel(camera_shape)
        ]
        n = checked_int("n", n, 1, MAX_ROWS)
        check_array_size("the medium", (*shape, n), 8)
        if speckle_grain_px is not None:
            _check_grains(speckle_grain_px, shape)
        rng = np.random.default_rng(checked_int("seed", seed, 0, MAX_SEED))
        parts = rng.standard_normal((*shape, 2 * n), np.float32)
        parts *= 1 / math.sqrt(2 * n)
        if speckle_grain_px is not None:
            parts = correlated(parts, speckle_grain_px)
        return cls(parts.view(np.complex64))


def _check_grains(grain_px: float, camera_shape: list[int]) -> None:
    if not isinstance(grain_px, numbers.Real) or not NARROWEST_GRAIN_PX <= grain_px < math.inf:
        raise InputError(
            f"speckle_grain_px is {grain_px!r}; give a width of at least {NARROWEST_GRAIN_PX} "
            "pixels, or None for independent outputs"
        )
    for side in camera_shape:
        checked_int("a side of a camera with speckle grains", side, 1, LONGEST_SIDE_PX)
