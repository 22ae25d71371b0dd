"""Writing a run while a real bench acquires it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

from numpy.typing import ArrayLike

from phaseless._workflows._provenance import provenance
from phaseless._workflows._real_run import as_frames, run_header
from phaseless.datasets import MAX_FRAMES, Attrs, InputError, checked_int
from phaseless.datasets.store import Address, chunk_frames, place_at, reading, writing
from phaseless.instrument.masks import Design

# Every frame rewrites its chunk, so chunks are smaller here than in a simulation.
_SMALLER_CHUNKS = 16


class RunWriter:
    """Appends a real bench's frames to a run. Each is safe on disk when `append` returns.

    Use it in a `with` block; leaving that normally finishes the run. `frames` is the most that may
    come. `calibration` maps names of the run's `calibration` group to arrays, and needs `dark`.
    `bench` states what is known of the hardware. With `resume`, an existing run that was started
    with the same arguments goes on after its `committed` frames.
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
    ) -> None:
        self._room = checked_int("frames", frames, 1, MAX_FRAMES)
        origin = provenance(
            origin="acquired", started=datetime.datetime.now(datetime.UTC).isoformat()
        )
        if resume and place_at(path).is_taken():
            with reading(path) as reader:
                origin = reader.attrs.get("provenance", origin)
        header = run_header(design, shape, calibration, bench or {}, origin, has_monitor=monitor)
        self._template = header.read(0, 0)
        chunk = chunk_frames(_SMALLER_CHUNKS * design.rows)
        self._stack = ExitStack()
        self._writer = self._stack.enter_context(
            writing(path, header, self._room, chunk, overwrite=overwrite, resume=resume)
        )
        self._is_open = True

    @property
    def committed(self) -> int:
        """The number of frames in the store."""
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

        Without `exposure_s`, the exposure is taken to be that of the calibration.
        """
        given = {"counts": counts, "monitor": monitor, "reference": reference}
        frames = as_frames(self._template, given, exposure_s, saturated)
        if not self._is_open or self.committed + len(frames["counts"]) > self._room:
            raise InputError(
                f"the run is closed, or full at {self._room:,} frames; resume it with more"
            )
        self._writer.append(frames)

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
            if was_open and kind is None:
                self._writer.finish()
