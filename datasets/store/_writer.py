"""Writing a dataset so that, whenever it is interrupted, the committed frames are intact."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import MemoryStore

from phaseless.datasets._errors import InputError, about
from phaseless.datasets._record import Frames, Record
from phaseless.datasets._schema import check_kind
from phaseless.datasets._tiling import Tiling, tiling_in
from phaseless.datasets.store import _digests as digests
from phaseless.datasets.store._address import place_at
from phaseless.datasets.store._create import chunk_frames, create
from phaseless.datasets.store._manifest import (
    Manifest,
    read_node,
    read_root,
)
from phaseless.datasets.store._opening import reader_of
from phaseless.datasets.store._place import METADATA, Address, Place, put_document


class Writer:
    """Appends to a store that `writing` has prepared: frames or, to one in tiles, steps."""

    def __init__(self, place: Place, store: Store, manifest: Manifest) -> None:
        self._place, self._store = place, store
        self._manifest, self._tiling = manifest, tiling_in(manifest.attrs)
        self._arrays = {
            path: self._open(path)
            for path in manifest.nodes
            if path not in manifest.contents and read_node(store, path)["node_type"] == "array"
        }

    @property
    def steps(self) -> int:
        """In one frame."""
        return self._arrays[digests.FRAME_DIGESTS].shape[1] if self._tiling else 1

    @property
    def committed(self) -> int:
        """Steps, counted through all frames."""
        return self._manifest.committed_frames * self.steps + self._manifest.committed_steps

    def append(self, steps: Frames) -> None:
        """Write the data, then its digests, then the new count."""
        start = self.committed
        stop = start + len(next(iter(steps.values())))
        with _explaining_failure(self._place):
            if self._tiling:
                for first, last in self._tiling.spans(self.steps, start, stop):
                    part = {
                        name: data[first - start : last - start] for name, data in steps.items()
                    }
                    self._write_tiles(self._tiling, first, last, part)
            else:
                sums = digests.frame_digests(self._manifest.identity, start, steps)
                for name, data in {**steps, digests.FRAME_DIGESTS: sums}.items():
                    self._arrays[name][start:stop] = data
            self._commit(stop, complete=False)

    def _write_tiles(self, tiling: Tiling, start: int, stop: int, steps: Frames) -> None:
        banded = [name for name, data in steps.items() if tiling.band and data.ndim > 2]
        sums = [
            digests.tile_digests(
                self._manifest.identity,
                start,
                number,
                steps | {name: steps[name][:, rows] for name in banded},
            )
            for number, rows in enumerate(
                tiling.bands(steps[banded[0]].shape[1]) if banded else [slice(None)]
            )
        ]
        frame, step = divmod(start, self.steps)
        for name, data in {**steps, digests.FRAME_DIGESTS: np.column_stack(sums)}.items():
            self._arrays[name][frame, step : step + stop - start] = data

    def finish(self) -> None:
        """Drop the room for frames that never came, and mark the store complete."""
        self.make_room(self._manifest.committed_frames)
        self._commit(self.committed, complete=True)

    def make_room(self, frames: int) -> None:
        for path, array in self._arrays.items():
            if array.shape[0] != frames:
                self._commit(self.committed, complete=False)
                # Zarr's own resize would visit every chunk that was never written.
                document = read_node(self._store, path) | {"shape": [frames, *array.shape[1:]]}
                put_document(
                    self._store, f"{path}/{METADATA}", digests.strict_json(document, indent=2)
                )
                self._arrays[path] = self._open(path)

    def _open(self, path: str) -> zarr.Array:
        array = zarr.open_array(self._store, path=path, mode="r+", zarr_format=3)
        return array.with_config({"write_empty_chunks": True})

    def _commit(self, committed: int, *, complete: bool) -> None:
        frames, steps = divmod(committed, self.steps)
        manifest = dataclasses.replace(
            self._manifest, committed_frames=frames, committed_steps=steps, complete=complete
        )
        manifest.write(self._store)
        self._manifest = manifest


@contextmanager
def writing(
    address: Address, header: Record, frames: int, chunk: int, *, overwrite: bool, resume: bool
) -> Iterator[Writer]:
    """A store for `header` with room for `frames` frames, `chunk` of them to a file.

    With `resume`, one that was started for the same header is continued.
    """
    place = place_at(address)
    check_appendable(place, overwrite=overwrite, resume=resume)
    with _sole_writer(place):
        if resume and place.is_taken():
            manifest = _interrupted(place, header, frames, chunk)
        else:
            check_free(place, overwrite=overwrite)
            with place.replaced() as store:
                manifest = create(store, header, frames, chunk)
        with place.opened(read_only=False) as store:
            writer = Writer(place, store, manifest)
            writer.make_room(frames)
            yield writer


def check_appendable(place: Place, *, overwrite: bool, resume: bool) -> None:
    with about(place):
        if overwrite and resume:
            raise InputError("--overwrite starts again and --resume goes on; give only one")
        if not place.can_append:
            raise InputError("frames cannot be added to a zip file; write a folder, and zip that")


def _interrupted(place: Place, header: Record, frames: int, chunk: int) -> Manifest:
    """The manifest of a store that can be continued."""
    with about(place), place.opened(read_only=True) as store:
        reader = reader_of(store)
        if reader.manifest.identity != create(MemoryStore(), header, frames, chunk).identity:
            raise InputError(
                "was started from other inputs or by another release, so it cannot be resumed; "
                "repeat the first command exactly, or choose another name"
            )
        if reader.frames + bool(reader.manifest.committed_steps) > frames:
            raise InputError(f"already has {reader.frames:,} frames; ask for at least as many")
        reader.verify()
    place.sweep()
    return reader.manifest


def write_record(address: Address, record: Record, *, overwrite: bool = False) -> None:
    """Store a whole dataset. What was there before stays until the new one is complete."""
    check_kind(record.attrs)
    frames = record.read(0, record.frames)
    chunk = chunk_frames(max((math.prod(each.shape[1:]) for each in frames.values()), default=1))
    place = place_at(address)
    with _sole_writer(place):
        check_free(place, overwrite=overwrite)
        with place.replaced() as store:
            writer = Writer(
                place, store, create(store, record, record.frames, min(chunk, record.frames))
            )
            if record.frames:
                writer.append(_as_steps(frames) if tiling_in(record.attrs) else frames)
            writer.finish()


def _as_steps(frames: Frames) -> Frames:
    return {name: data.reshape(-1, *data.shape[2:]) for name, data in frames.items()}


def check_free(place: Place, *, overwrite: bool) -> None:
    """Refuse a place that is taken, unless by a dataset that the user asked to replace."""
    if not place.is_taken():
        return
    names = place.listing()
    with about(place):
        if not overwrite:
            raise InputError("already exists; choose another name, or pass --overwrite")
        if names is None or not _holds_only_a_dataset(place, names):
            raise InputError(
                "holds something other than a phaseless dataset, so it is not replaced; choose "
                "another name, or remove it yourself"
            )


def _holds_only_a_dataset(place: Place, names: set[str]) -> bool:
    try:
        with place.opened(read_only=True) as store:
            nodes = read_root(store)["attributes"]["integrity"]["nodes"]
    except (InputError, KeyError, TypeError):
        return False
    return all(name == METADATA or name in nodes or name.endswith(".partial") for name in names)


@contextmanager
def _sole_writer(place: Place) -> Iterator[None]:
    with _explaining_failure(place), place.locked():
        yield


@contextmanager
def _explaining_failure(place: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        with about(place):
            raise InputError(
                f"cannot be written ({error.strerror or error}); make room and use --resume, or "
                "choose another place. Frames that were committed are intact"
            ) from error
