"""Writing a run while a real bench acquires it."""

from __future__ import annotations

import datetime
import time
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from phaseless._workflows._provenance import provenance
from phaseless._workflows._real_run import as_frames, as_pictures, run_header
from phaseless.datasets import (
    MAX_FRAMES,
    MAX_ROWS,
    Attrs,
    Frames,
    InputError,
    PhaselessWarning,
    Tiling,
    check_array_size,
    checked_int,
    tiling_in,
)
from phaseless.datasets.store import Address, chunk_frames, place_at, reading, writing
from phaseless.instrument.masks import Design

# Every frame rewrites its chunk, so chunks are smaller here than in a simulation.
_SMALLER_CHUNKS = 16
_PATIENCE_S = 2.0


class RunWriter:
    """Appends a real bench's frames to a run. Each is safe on disk when `append` returns.

    Use it in a `with` block; leaving that normally finishes the run. `frames` is the most that may
    come. `calibration` maps names of the run's `calibration` group to arrays, and needs `dark`.
    `bench` states what is known of the hardware. With `resume`, an existing run that was started
    with the same arguments goes on after its `committed` frames. `sync=False` is faster, but a
    power cut may then lose the last frames.

    With `camera`, the (height, width) of its pictures, each pixel is an output, and `calibration`
    needs `dark_stack`. `append` then also takes single pictures. These are committed a file's worth
    at a time, at least every two seconds while they come, and whenever the block is left.
    """

    def __init__(
        self,
        path: Address,
        design: Design,
        *,
        frames: int = 1_000_000,
        shape: tuple[int, ...] | None = None,
        calibration: Mapping[Any, Any] | None = None,
        bench: Attrs | None = None,
        monitor: bool = False,
        resume: bool = False,
        overwrite: bool = False,
        camera: tuple[int, int] | None = None,
        sync: bool = True,
    ) -> None:
        self._room = checked_int("frames", frames, 1, MAX_FRAMES)
        origin = provenance(
            origin="acquired", started=datetime.datetime.now(datetime.UTC).isoformat()
        )
        if resume and place_at(path).is_taken():
            with reading(path) as reader:
                origin = reader.attrs.get("provenance", origin)
        pictures = None if camera is None else (_checked_camera(camera), np.dtype(np.float32))
        header = run_header(
            design, shape, calibration, bench or {}, origin, has_monitor=monitor, camera=pictures
        )
        self._tiling, self._held, self._flushed = (
            tiling_in(header.attrs),
            list[Frames](),
            time.monotonic(),
        )
        self._template = header.read(0, 0)
        chunk = chunk_frames(_SMALLER_CHUNKS * design.rows)
        self._stack = ExitStack()
        self._writer = self._stack.enter_context(
            writing(
                path,
                header,
                self._room,
                chunk,
                overwrite=overwrite,
                resume=resume,
                is_live=True,
                is_durable=sync,
            )
        )
        self._is_open = True

    @property
    def committed(self) -> int:
        """The number of frames in the store."""
        return self._writer.committed // self._writer.steps

    @property
    def committed_pictures(self) -> int:
        """Of a camera: the pictures in the store, counted through all frames."""
        return self._writer.committed

    def append(
        self,
        counts: ArrayLike,
        *,
        exposure_s: float | None = None,
        saturated: ArrayLike | None = None,
        monitor: ArrayLike | None = None,
        reference: ArrayLike | None = None,
    ) -> None:
        """Add one frame (row) or several (frame, row). NaN is a missing reading.

        A camera's counts are (y, x) for the next mask, or any number of those. Without
        `exposure_s`, the exposure is taken to be that of the calibration.
        """
        if self._tiling:
            self._hold(
                as_pictures(self._template, counts, monitor, exposure_s, saturated), self._tiling
            )
            return
        given = {"counts": counts, "monitor": monitor, "reference": reference}
        frames = as_frames(self._template, given, exposure_s, saturated)
        self._check_room(len(frames["counts"]))
        self._writer.append(frames)

    def _check_room(self, steps: int) -> None:
        if not self._is_open or self._writer.committed + steps > self._room * self._writer.steps:
            raise InputError(
                f"the run is closed, or full at {self._room:,} frames; resume it with more"
            )

    def _hold(self, pictures: Frames, tiling: Tiling) -> None:
        """A commit rewrites a file of every band, so pictures wait until they fill theirs."""
        count = sum(len(each["counts"]) for each in (*self._held, pictures))
        self._check_room(count)
        self._held.append(pictures)
        start = self._writer.committed
        _, end = next(tiling.spans(self._writer.steps, start, start + self._writer.steps))
        if start + count >= end or time.monotonic() - self._flushed > _PATIENCE_S:
            self._flush()

    def _flush(self) -> None:
        held, self._held = self._held, []
        if held:
            self._writer.append(
                {name: np.concatenate([each[name] for each in held]) for name in held[0]}
            )
        self._flushed = time.monotonic()

    def close(self) -> None:
        """Finish the run, and let other writers in."""
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        was_open, self._is_open = self._is_open, False
        with self._stack:
            self._flush()
            if was_open and kind is None and self._writer.committed % self._writer.steps:
                message = "the last frame lacks pictures, so the run is left unfinished; resume it"
                warnings.warn(message, PhaselessWarning, stacklevel=2)
            elif was_open and kind is None:
                self._writer.finish()


def _checked_camera(camera: tuple[int, int]) -> tuple[int, int]:
    if np.shape(camera) != (2,):
        raise InputError(f"camera is {camera!r}; give the height and the width of its pictures")
    height, width = (checked_int("a side of the camera", each, 1, MAX_ROWS) for each in camera)
    check_array_size("a picture", (height, width), 8)
    return height, width
