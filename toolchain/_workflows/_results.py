"""Reading a result dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from phaseless.datasets import check_kind, checked_int
from phaseless.instrument.masks import Sparse

if TYPE_CHECKING:
    import xarray as xr


def signal_of(result: xr.Dataset, frame: int = 0) -> Sparse:
    """One frame of a result. `.to_dense().reshape(result.scene_shape)` makes it a picture."""
    check_kind(result.attrs, "result")
    frame = checked_int("frame", frame, 0, len(result["index"]) - 1)
    indices, values = np.asarray(result["index"][frame]), np.asarray(result["value"][frame])
    return Sparse(result.attrs["design"]["n"], indices[indices >= 0], values[indices >= 0])
