"""Reading a result dataset."""

import numpy as np

from phaseless.datasets import (
    InputError,
    Source,
    check_array_size,
    checked_int,
    fields_in,
    tiling_in,
)
from phaseless.datasets.store import Data, opened
from phaseless.instrument.masks import Sparse


def signal_of(result: Data, frame: int = 0) -> Sparse:
    """One frame of a result. `.to_dense().reshape(result.scene_shape)` makes it a picture."""
    with opened(result, "result") as source:
        if "tiling" in source.attrs:
            raise InputError("a camera's result has a signal for each output; use field_of")
        return _signal(source, _checked_frame(source, frame))


def field_of(result: Data, frame: int = 0) -> np.ndarray:
    """One frame's field on the mask's pixels: (*camera shape, *scene shape).

    Each output has a global phase of its own. That of one that has failed is its best attempt.
    """
    with opened(result, "result") as source:
        frame, attrs = _checked_frame(source, frame), source.attrs
        if not (tiling := tiling_in(attrs)):
            return _signal(source, frame).to_dense().reshape(attrs["scene_shape"])
        values = source.read(0, 0)["value"]
        shape = (*values.shape[1:3], attrs["design"]["n"])
        check_array_size("the fields", shape, values.itemsize, "open the result lazily with xarray")
        fields = np.zeros(shape, values.dtype)
        for start, stop in tiling.spans(len(fields), 0, len(fields)):
            fields[start:stop] = fields_in(source.read_tile(frame, slice(start, stop)), shape[-1])
        is_line = len(attrs["camera_shape"]) == 1
        return fields.reshape(*((-1,) if is_line else shape[:2]), *attrs["scene_shape"])


def _checked_frame(source: Source, frame: int) -> int:
    return checked_int("frame", frame, 0, source.frames - 1)


def _signal(source: Source, frame: int) -> Sparse:
    frames = source.read(frame, frame + 1)
    indices, values = frames["index"][0], frames["value"][0]
    return Sparse(source.attrs["design"]["n"], indices[indices >= 0], values[indices >= 0])
