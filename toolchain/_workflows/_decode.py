"""From a run to a result."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from phaseless._jobs import Job, check_memory, check_room, run_in_memory, run_to_store
from phaseless._workflows._decoding import CameraDecoding, FrameDecoding
from phaseless.calibration import Calibration
from phaseless.datasets import (
    Record,
    Source,
)
from phaseless.datasets.store import Address, Data, opened, whole

if TYPE_CHECKING:
    import xarray as xr


def decode(run: Data, calibration: Data | None = None, *, method: str | None = None) -> xr.Dataset:
    """Recover the scene from every frame of a run, on all cores.

    The default calibration is the run's own. With none, the noise is estimated from the residuals
    and the values are in √counts. A frame that cannot be decoded is `failed`, and the rest go on.
    A camera's run gives a result for each of its outputs.
    """
    from phaseless.datasets import to_dataset

    given = _given(calibration)
    with opened(run, "run") as source:
        return to_dataset(run_in_memory(_job(source, given, method, check_memory)))


def decode_to(
    output: Address,
    run: Data,
    calibration: Data | None = None,
    *,
    method: str | None = None,
    salvage: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Like `decode`, streaming the frames into a store; see `simulate_to` for the last options.

    With `salvage`, frames that are damaged in a stored run are `failed` rather than an error.
    """
    given = _given(calibration)
    with opened(run, "run", salvage=salvage) as source:
        job = _job(source, given, method, partial(check_room, output, resume=resume))
        run_to_store(
            job,
            output,
            overwrite=overwrite,
            resume=resume,
            workers=workers,
            scheduler=scheduler,
            in_processes=isinstance(job, CameraDecoding) and job.is_long and _is_on_disk(run),
        )


def _is_on_disk(run: Data) -> bool:
    """Whether other processes can read it for themselves."""
    return isinstance(run, str | os.PathLike) and Path(run).exists()


def _given(calibration: Data | None) -> Calibration | None:
    if calibration is None:
        return None
    return Calibration.from_record(whole(calibration, "calibration"))


def _job(
    run: Source,
    calibration: Calibration | None,
    method: str | None,
    check: Callable[[Record, int], None],
) -> Job:
    if "tiling" in run.attrs:
        return CameraDecoding(run, calibration, method, check)
    return FrameDecoding(run, calibration, method)
