"""Laying out a new store: its arrays, their chunks and codecs, and everything but the frames."""

import math
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec

from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Record, Variable
from phaseless.datasets._tiling import Tiling, tiling_in
from phaseless.datasets.store import _digests as digests
from phaseless.datasets.store._manifest import (
    BOOKKEEPING,
    Manifest,
    read_node,
)
from phaseless.datasets.store._repair import write_spare

# Larger chunks cost less for each frame, and lose more frames to one damaged file.
CHUNK_VALUES = 2**20
MAX_CHUNK_FRAMES = 256


def chunk_frames(values_per_frame: int) -> int:
    return min(max(CHUNK_VALUES // max(values_per_frame, 1), 1), MAX_CHUNK_FRAMES)


def create(store: Store, header: Record, frames: int, chunk: int) -> Manifest:
    """Write everything but the frames."""
    variables, tiling = dict(header.variables), tiling_in(header.attrs)
    if any(each.has_frames for each in variables.values()):
        if digests.FRAME_DIGESTS in variables:
            raise InputError(f"the name {digests.FRAME_DIGESTS!r} is reserved; rename the variable")
        attrs = {"units": "1", "long_name": "checksum of the frame"}
        dims, shape = _tile_grid(header, tiling) if tiling else (("frame",), (0,))
        variables[digests.FRAME_DIGESTS] = Variable(dims, np.empty(shape, np.uint64), attrs)
    contents = {}
    for path, variable in variables.items():
        if variable.has_frames:
            _create_array(store, path, variable, frames, chunk, tiling)
        else:
            contents[path] = _write_array(store, path, variable)
    for name, group in header.groups.items():
        if group.groups or group.frames:
            raise InputError(f"group {name!r} has groups or frames; move them to the root")
        digests.strict_json(group.attrs)
        zarr.create_group(store, path=name, attributes=group.attrs)
        for leaf, variable in group.variables.items():
            contents[f"{name}/{leaf}"] = _write_array(store, f"{name}/{leaf}", variable)
    nodes = {
        path: digests.metadata_digest(read_node(store, path))
        for path in sorted({*variables, *contents, *header.groups})
    }
    attrs = {key: value for key, value in header.attrs.items() if key not in BOOKKEEPING}
    manifest = Manifest(attrs, nodes, contents, digests.json_digest([attrs, nodes, contents]))
    if digests.FRAME_DIGESTS in variables:
        write_spare(store, manifest)
    manifest.write(store)
    return manifest


def _write_array(store: Store, path: str, variable: Variable) -> str:
    """Write an array that has no frames, and return its digest."""
    length = len(variable.data) if variable.dims else 0
    chunk = min(length, 4 * CHUNK_VALUES // max(math.prod(variable.data.shape[1:]), 1))
    _create_array(store, path, variable, length, chunk)[...] = variable.data
    return digests.array_digest(variable.data)


def _create_array(
    store: Store,
    path: str,
    variable: Variable,
    length: int,
    chunk: int,
    tiling: Tiling | None = None,
) -> zarr.Array:
    data = variable.data
    holds_objects = data.dtype.kind == "O" and not all(isinstance(each, str) for each in data.flat)
    if holds_objects or data.dtype.kind not in "biufcOTU":
        raise InputError(f"variable {path!r} holds {data.dtype}; convert it to numbers or text")
    digests.strict_json(variable.attrs)
    leading, chunks, fill = slice(data.ndim), [chunk, *data.shape[1:]], dict[str, Any]()
    if tiling:
        chunks[:2] = 1, min(tiling.chunk, chunks[1])
        if variable.is_banded:
            chunks[2] = min(tiling.band, chunks[2])
        fill = {"fill_value": _unlikely_value(data)}
    return zarr.create_array(
        store,
        name=path,
        shape=(length, *data.shape[1:])[leading],
        chunks=tuple(max(extent, 1) for extent in chunks)[leading],
        dtype=str if digests.is_text(data) else data.dtype,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=variable.dims,
        attributes=variable.attrs,
        config={"write_empty_chunks": True},
        **fill,
    )


def _unlikely_value(data: np.ndarray) -> Any:
    """What a missing tile reads as. A tile of zeros that is lost must not match its digest."""
    if digests.is_text(data):
        return "?"
    return int(np.iinfo(data.dtype).max) if data.dtype.kind in "iu" else data.dtype.type(-7)


def _tile_grid(header: Record, tiling: Tiling) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The dimensions and the shape of the digests."""
    arrays = [each for each in header.variables.values() if each.has_frames]
    steps = {(each.dims[1:2], each.data.shape[1:2]) for each in arrays}
    heights = {each.data.shape[2] for each in arrays if each.is_banded}
    if len(steps) > 1 or arrays[0].data.ndim < 2 or len(heights) != bool(tiling.band):
        raise InputError(
            "every variable with frames must have the second dimension of a camera's dataset; "
            "keep its dimensions as they were loaded"
        )
    bands = len(tiling.bands(heights.pop())) if heights else 1
    return ("frame", arrays[0].dims[1], "band"), (0, arrays[0].data.shape[1], bands)
