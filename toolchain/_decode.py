"""From a run to a result."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from phaseless._frame_decoder import FrameDecoder
from phaseless._jobs import provenance, run_in_memory, run_to_store
from phaseless._sources import Data, opened, whole
from phaseless.calibration._calibration import Calibration
from phaseless.calibration._run import calibrate_run
from phaseless.calibration._suitability import doubts_about
from phaseless.datasets import _schema as schema
from phaseless.datasets._errors import InputError, PhaselessWarning
from phaseless.datasets._record import Frames, Record, Source
from phaseless.datasets.store._place import Address
from phaseless.datasets.store._writer import chunk_frames
from phaseless.instrument.masks._stored import design_of
from phaseless.recovery._recover import capacity

if TYPE_CHECKING:
    import xarray as xr

# The units of a result when no calibration links counts to the scene.
_RAW_UNITS = {"scene": "DN^0.5", "scene^2": "DN"}


def decode(run: Data, calibration: Data | None = None, *, method: str | None = None) -> xr.Dataset:
    """Recover the scene from every frame of a run, by default with the run's own calibration."""
    from phaseless.datasets._xarray import to_dataset

    given = _given(calibration)
    with opened(run, "run") as source:
        return to_dataset(run_in_memory(_Decoding(source, given, method)))


def decode_to(
    output: Address,
    run: Data,
    calibration: Data | None = None,
    *,
    method: str | None = None,
    overwrite: bool = False,
) -> None:
    """Like `decode`, streaming the frames into a store."""
    given = _given(calibration)
    with opened(run, "run") as source:
        run_to_store(_Decoding(source, given, method), output, overwrite=overwrite)


def _given(calibration: Data | None) -> Calibration | None:
    if calibration is None:
        return None
    return Calibration.from_record(whole(calibration, "calibration"))


class _Decoding:
    verb = "decoding"

    def __init__(self, run: Source, calibration: Calibration | None, method: str | None) -> None:
        self._run = run
        self._design = design_of(run)
        self._check_frames()
        self.frames = run.frames
        self.chunk = chunk_frames(self._design.rows)
        first = _frame(run.read(0, 1), 0)
        doubts = (
            list(doubts_about(calibration, run, float(first["exposure"]))) if calibration else []
        )
        for doubt in doubts:
            warnings.warn(doubt, PhaselessWarning, stacklevel=3)
        calibration = calibration or calibrate_run(run)
        self._decoder = FrameDecoder(self._design, calibration, run.attrs, method)
        self._first, residuals = self._decoder.decode_with_residuals(first)
        facts = {"run": run.attrs.get("provenance"), "method": method, "warnings": doubts}
        attrs = schema.root_attrs(
            "result",
            design=run.attrs["design"],
            scene_shape=run.attrs["scene_shape"],
            provenance=provenance(**facts, calibration=calibration.created or "from the run"),
        )
        variables = self._blank(0) | {"first_residual": residuals.astype(np.float32)}
        self.header = Record(attrs, schema.variables(schema.RESULT, variables))
        if not self._decoder.converter.has_scene_units:
            for variable in self.header.variables.values():
                variable.attrs["units"] = _RAW_UNITS.get(
                    variable.attrs["units"], variable.attrs["units"]
                )

    def compute(self, start: int, stop: int) -> Frames:
        readings, results = self._run.read(start, stop), self._blank(stop - start)
        for frame in range(stop - start):
            found = self._decoder.decode(_frame(readings, frame)) if start + frame else self._first
            count = len(found.stderr)
            results["index"][frame, :count] = found.signal.indices
            results["value"][frame, :count] = found.signal.values
            results["stderr"][frame, :count] = found.stderr
            for name in ("status", "message", "reduced_chi2", "tail_energy", "detection_limit"):
                results[name][frame] = getattr(found, name)
        return results

    def _check_frames(self) -> None:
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
            "value": np.zeros(entries, np.float64 if self._design._is_real else np.complex128),
            "stderr": np.zeros(entries),
            "status": np.full(frames, "failed", object),
            "message": np.full(frames, "", object),
            "reduced_chi2": np.full(frames, np.inf),
            "tail_energy": np.zeros(frames),
            "detection_limit": np.full(frames, np.inf),
        }


def _frame(frames: Frames, number: int) -> Frames:
    return {name: data[number] for name, data in frames.items()}
