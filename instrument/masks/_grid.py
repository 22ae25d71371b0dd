"""Where a scene's pixels lie in the aperture."""

import math

import numpy as np


def grid_of(shape: list[int]) -> tuple[int, int]:
    """The height and width of a scene of any number of dimensions."""
    return math.prod(shape[:-1]), shape[-1]


def aperture_positions(indices: np.ndarray, shape: list[int]) -> np.ndarray:
    """(y, x) of each pixel's centre, from −1 to 1 across the aperture."""
    height, width = grid_of(shape)
    rows, columns = np.divmod(indices, width)
    return np.column_stack([(2 * rows + 1) / height - 1, (2 * columns + 1) / width - 1])
