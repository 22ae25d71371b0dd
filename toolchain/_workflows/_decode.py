"""From a run to a result."""

from __future__ import annotations

import logging
import warnings
from typing import TYPE_CHECKING

import numpy as np

from phaseless._jobs import run_in_memory, run_to_store
from phaseless._workflows._designs import design_of
from phaseless._workflows._provenance import provenance
from phaseless.calibration import Calibration, calibrate_run, doubts_about, unused_flats
from phaseless.datasets import (
    RESULT,
    Frames,
    InputError,
    PhaselessWarning,
    Record,
    Source,
    checked_bench,
    checked_shape,
    described,
    root_attrs,
)
from phaseless.datasets.store import Address, Data, chunk_frames, opened, whole
from phaseless.instrument.masks import operator_of
from phaseless.recovery import FrameDecoder, Recovery, Solver, capacity, single_threaded_algebra

if TYPE_CHECKING:
    import xarray as xr

# The units of a result when no calibration links counts to the scene.
_RAW_UNITS = {"scene": "DN^0.5", "scene^2": "DN"}
_LOST = "The frame is damaged in the store; restore the run from a copy."
UNCALIBRATED = "none: the noise is estimated from the residuals"


def decode(run: Data, calibration: Data | None = None, *, method: str | None = None) -> xr.Dataset:
    """Recover the scene from every frame of a run, on all cores.

    The default calibration is the run's own. With none, the noise is estimated from the residuals
    and the values are in √counts. A frame that cannot be decoded is `failed`, and the rest go on.
    """
    from phaseless.datasets import to_dataset

    given = _given(calibration)
    with opened(run, "run") as source:
        return to_dataset(run_in_memory(_Decoding(source, given, method)))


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
        job = _Decoding(source, given, method)
        run_to_store(
            job, output, overwrite=overwrite, resume=resume, workers=workers, scheduler=scheduler
        )


def _given(calibration: Data | None) -> Calibration | None:
    if calibration is None:
        return None
    return Calibration.from_record(whole(calibration, "calibration"))


class _Decoding:
    verb = "decoding"

    def __init__(self, run: Source, calibration: Calibration | None, method: str | None) -> None:
        self._run, self._design = run, design_of(run)
        Solver(self._design, method)
        self._check_run()
        self.frames, self.chunk = run.frames, chunk_frames(self._design.rows)
        blank, (frames, lost) = self._blank(0), run.read_marked(0, 1)
        first = _frame(frames, 0)
        doubts = []
        if calibration:
            doubts = list(
                doubts_about(calibration, run, np.nan if lost else float(first["exposure"]))
            )
        for doubt in doubts:
            warnings.warn(doubt, PhaselessWarning, stacklevel=3)
        with single_threaded_algebra():
            if calibration is None and run.group("calibration"):
                calibration = calibrate_run(run)
                doubts = list(unused_flats(calibration, run))
                for doubt in doubts:
                    logging.getLogger("phaseless").warning(doubt)
            self._decoder = FrameDecoder(
                self._design, calibration or Calibration({}, {}, {}), run.attrs, method
            )
            self._first = _LOST if lost else self._attempt(first)
            if isinstance(self._first, Recovery):
                blank["first_residual"] = self._decoder.residuals(first, self._first)
        origin = (calibration.created or "from the run") if calibration else UNCALIBRATED
        attrs = root_attrs(
            "result",
            design=run.attrs["design"],
            scene_shape=run.attrs["scene_shape"],
            assumptions=list(self._decoder.assumptions(first)),
            provenance=provenance(
                run=run.attrs.get("provenance"), calibration=origin, method=method, warnings=doubts
            ),
        )
        self.header = Record(attrs, described(RESULT, blank))
        if not self._decoder.converter.has_scene_units:
            for each in self.header.variables.values():
                each.attrs["units"] = _RAW_UNITS.get(each.attrs["units"], each.attrs["units"])

    def compute(self, start: int, stop: int) -> Frames:
        (readings, lost), results = self._run.read_marked(start, stop), self._blank(stop - start)
        for at, number in enumerate(range(start, stop)):
            found = (
                _LOST
                if number in lost
                else self._attempt(_frame(readings, at))
                if number
                else self._first
            )
            if isinstance(found, str):
                results["message"][at] = found
                continue
            count = len(found.stderr)
            results["index"][at, :count] = found.signal.indices
            results["value"][at, :count] = found.signal.values
            results["stderr"][at, :count] = found.stderr
            for name in (
                "status",
                "message",
                "reduced_chi2",
                "tail_energy",
                "detection_limit",
                "misfit",
            ):
                results[name][at] = getattr(found, name)
        return results

    def _attempt(self, frame: Frames) -> Recovery | str:
        """A frame's recovery, or why it has none."""
        try:
            return self._decoder.decode(frame)
        except (ValueError, ArithmeticError) as error:
            return f"The frame cannot be decoded: {error}."

    def _check_run(self) -> None:
        checked_bench(self._run.attrs.get("bench"))
        checked_shape(self._run.attrs.get("scene_shape"), self._design.n)
        frames = self._run.read(0, 0)
        if missing := {"counts", "flags", "exposure"} - frames.keys():
            raise InputError(f"the run lacks {', '.join(sorted(missing))}; give a whole run")
        if not self._run.frames:
            raise InputError("the run has no frames; acquire some first")
        if frames["counts"].shape[1:] != (self._design.rows,):
            raise InputError(
                f"the run has {frames['counts'].shape[-1]:,} readings a frame and its design "
                f"{self._design.rows:,} rows; give one reading for each row"
            )

    def _blank(self, frames: int) -> Frames:
        entries = (frames, capacity(self._design))
        return {
            "index": np.full(entries, -1, np.int64),
            "value": np.zeros(
                entries, np.float64 if operator_of(self._design).is_real else np.complex128
            ),
            "stderr": np.zeros(entries),
            "status": np.full(frames, "failed", object),
            "message": np.full(frames, "", object),
            "reduced_chi2": np.full(frames, np.inf),
            "tail_energy": np.zeros(frames),
            "detection_limit": np.full(frames, np.inf),
            "misfit": np.zeros(frames),
        }


def _frame(frames: Frames, number: int) -> Frames:
    return {name: data[number] for name, data in frames.items()}
