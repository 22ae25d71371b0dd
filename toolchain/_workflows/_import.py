"""Lab files as traces and as runs."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from phaseless._jobs import run_in_memory
from phaseless._workflows._clock import by_steps, by_trigger, kept_samples
from phaseless._workflows._import_pictures import PictureImport, PictureOptions, calibration_stacks
from phaseless._workflows._patterns import panel_facts
from phaseless._workflows._provenance import provenance
from phaseless._workflows._real_run import as_frames, run_header
from phaseless.datasets import Attrs, Flag, Frames, InputError, about, checked_int
from phaseless.datasets.readers import (
    ALL,
    Decimal,
    EmptyRows,
    EmptyRowsError,
    FilePath,
    Region,
    Scale,
    Trace,
    TraceOptions,
    opened_stack,
    read_readings,
)
from phaseless.datasets.store import array_digest
from phaseless.instrument.masks import Design, Panel, checked_design

if TYPE_CHECKING:
    import xarray as xr


def read_trace(
    path: FilePath,
    column: str | int | None = None,
    *,
    region: Region | None = None,
    decimal: Decimal | None = None,
    empty_rows: EmptyRows | None = None,
    scale: Scale | None = None,
    pixel_saturation: float | None = None,
    picture_axis: int | None = None,
) -> xr.DataArray:
    """The readings in a lab file, in order, with NaN for one that is empty or overrange.

    `column` is a name, a position from 0, or "all" for every signal column, row by row. It is
    needed only where more than one could be the signal. `region` is (top, bottom, left, right) of a
    stack's pictures, ends excluded. `decimal` and `empty_rows` settle an ambiguous text file.

    Readings that the file labels as decibels are made linear. `scale` says that unlabelled ones are
    in "db", or are a "magnitude", which is squared. A picture is missing if a pixel reaches
    `pixel_saturation`. `picture_axis`, 0 or 2, is the axis along which a stack's pictures run.
    """
    import xarray as xr

    trace = read_readings(
        path,
        TraceOptions(
            column, region, decimal, empty_rows, None, scale, pixel_saturation, picture_axis
        ),
    )
    attrs = {"source": Path(path).name} | ({"units": trace.unit} if trace.unit else {})
    return xr.DataArray(trace.values.ravel(), dims="sample", name=trace.name or None, attrs=attrs)


def import_run(
    path: FilePath,
    design: Design,
    column: str | int | None = None,
    *,
    samples: float = 1,
    settle: int = 0,
    dark: FilePath | None = None,
    flats: Sequence[FilePath] = (),
    flat_intensities: Sequence[float] = (),
    monitor_column: str | int | None = None,
    exposure_s: float | None = None,
    saturation: float | None = None,
    invert: bool = False,
    shape: tuple[int, ...] | None = None,
    bench: Attrs | None = None,
    region: Region | None = None,
    decimal: Decimal | None = None,
    empty_rows: EmptyRows | None = None,
    each_pixel: bool = False,
    bin: int = 1,
    trigger_column: str | int | None = None,
    free_running: bool = False,
    panel: Panel | FilePath | None = None,
    scale: Scale | None = None,
    floor: float | None = None,
    pixel_saturation: float | None = None,
    picture_axis: int | None = None,
) -> xr.DataTree:
    """A run from a file that holds one or more frames.

    Each mask has `samples` samples: the first `settle` are dropped and the rest averaged. A sample
    at or above `saturation` marks its reading. `invert` first negates the samples, for a detector
    whose output falls with light. `dark` and each of `flats` are files of repeated readings in the
    same form; `flat_intensities` are the flats' in the scene's units. The other arguments are those
    of `read_trace` and `RunWriter`.

    `saturation` and `floor` are given as the file's numbers are. A reading at or below `floor` is
    only an upper bound. Darks and flats are converted to the run's unit.

    A trace on a clock of its own is cut at `trigger_column`. With `free_running`, or `samples` that
    are no whole number, the clock and the start are found from its steps. `panel` is the `Panel` or
    the exported folder whose pictures were shown.

    With `each_pixel`, the files are stacks or folders of pictures, and each square of `bin` × `bin`
    pixels within `region` is an output of its own.
    """
    from phaseless.datasets import to_tree

    bench = (bench or {}) | ({} if panel is None else panel_facts(panel))
    if not (isinstance(samples, numbers.Real) and 1 <= samples <= 2**24):
        raise InputError(f"samples is {samples!r}; give a number from 1 to {2**24:,}")
    has_own_clock = trigger_column is not None or free_running or bool(samples % 1)
    samples = samples if samples % 1 else int(samples)
    if each_pixel and has_own_clock:
        raise InputError("pictures are taken mask by mask; give whole --samples, and no trigger")
    if each_pixel:
        timing: Attrs = {
            "samples": samples,
            "settle": settle,
            "saturation": saturation,
            "invert": invert,
        }
        files: Attrs = {"dark": dark, "flats": flats, "flat_intensities": flat_intensities}
        cuts: Attrs = {"column": column, "region": region, "bin": bin, "exposure_s": exposure_s}
        cuts |= {
            "pixel_saturation": pixel_saturation,
            "picture_axis": picture_axis,
            "scale": scale,
            "floor": floor,
        }
        with picture_import(
            path,
            design,
            shape=shape,
            bench=bench,
            monitor_column=monitor_column,
            **timing,
            **files,
            **cuts,
        ) as job:
            return to_tree(run_in_memory(job, threads=1))
    if bin != 1:
        raise InputError("bins are outputs of their own; give --each-pixel too")
    options = TraceOptions(
        column, region, decimal, empty_rows, trigger_column, scale, pixel_saturation, picture_axis
    )
    _check_flats(dark, flats, flat_intensities)
    settle, rows, cut = (
        checked_int("settle", settle, 0, 2**24 if has_own_clock else int(samples) - 1),
        checked_design(design).rows,
        None,
    )
    if has_own_clock:
        trace = read_readings(path, options)
        cut = _cut(path, trace.values, rows, options, samples, settle)
    else:
        trace = _whole_frames(path, rows, int(samples), options)
    kept = (int(samples), settle) if cut is None else (cut.shape[1], 0)
    sampling = _Sampling(*kept, trace.level(saturation), trace.level(floor), invert)
    calibration = _darks_and_flats(dark, flats, flat_intensities, options, sampling, trace.unit)
    if calibration and exposure_s:
        calibration["dark_exposure"] = np.array([exposure_s])

    def in_frames(values: np.ndarray, sampling: _Sampling) -> list[np.ndarray]:
        with about(path):
            return [
                each.reshape(-1, rows)
                for each in sampling.readings((values if cut is None else values[cut]).ravel())
            ]

    (counts, flags), monitor = in_frames(trace.values, sampling), None
    if monitor_column is not None:
        watching = dataclasses.replace(options, column=monitor_column, scale=None)
        trace = (
            _whole_frames(path, rows, kept[0], watching)
            if cut is None
            else read_readings(path, watching)
        )
        monitor, _ = in_frames(trace.values, _Sampling(*kept, None, None, invert=False))
    del trace
    origin = provenance(
        origin="imported",
        file=Path(path).name,
        digest=array_digest(counts),
        samples=samples,
        settle=settle,
    )
    header = run_header(
        design, shape, calibration, bench or {}, origin, has_monitor=monitor is not None
    )
    frames = as_frames(header.read(0, 0), {"counts": counts, "monitor": monitor}, exposure_s, None)
    frames["flags"] |= flags
    return to_tree(header.with_frames(frames))


@dataclasses.dataclass(frozen=True)
class _Sampling:
    samples: int
    settle: int
    saturation: float | None
    floor: float | None
    invert: bool

    def readings(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means of whole groups of samples, and their flags."""
        if np.iscomplexobj(values):
            raise InputError(
                "the values are complex, and a detector reads intensities; save |values|²"
            )
        whole = len(values) // self.samples * self.samples
        kept = values[:whole].reshape(-1, self.samples)[:, self.settle :]
        kept = -kept if self.invert else kept
        flags = np.zeros(len(kept), np.uint8)
        if self.saturation is not None:
            flags[kept.max(axis=1) >= self.saturation] = Flag.SATURATED
        if self.floor is not None:
            kept = np.maximum(kept, self.floor)
            flags[kept.max(axis=1) <= self.floor] = Flag.BELOW_FLOOR
        return kept[:, 0] if self.samples == 1 else kept.mean(axis=1), flags


def _cut(
    path: FilePath,
    signal: np.ndarray,
    rows: int,
    options: TraceOptions,
    samples: float,
    settle: int,
) -> np.ndarray:
    """(mask, sample): the places in a trace that belong to each mask."""
    with about(path):
        if signal.ndim != 1 or np.iscomplexobj(signal):
            raise InputError(
                "a trace on its own clock is one column of intensities; name it with --column"
            )
        if options.trigger is None:
            return kept_samples(*by_steps(signal, rows, samples), settle, len(signal))
        trigger = read_readings(
            path, dataclasses.replace(options, column=options.trigger, trigger=None, scale=None)
        ).values
        if trigger.shape != signal.shape:
            raise InputError("the trigger and the signal differ in length; record them together")
        return kept_samples(*by_trigger(trigger.real, signal, rows, samples), settle, len(signal))


def _whole_frames(path: FilePath, rows: int, samples: int, options: TraceOptions) -> Trace:
    length = rows * samples
    options = dataclasses.replace(options, length=length)

    def is_whole(shape: tuple[int, ...]) -> bool:
        """(frame, sample) or (…, row, sample). Two long series are more likely time and signal."""
        is_frames = (
            len(shape) == 2 and shape[1] == length and (shape[0] != 2 or options.column == ALL)
        )
        is_picked = isinstance(options.column, int) or str(options.column).isdigit()
        return not is_picked and (is_frames or (samples > 1 and shape[-2:] == (rows, samples)))

    try:
        trace = read_readings(path, options, is_whole)
    except EmptyRowsError:
        # The design's length may settle it.
        choices: list[EmptyRows] = ["skip", "missing"]
        tries = (
            read_readings(path, dataclasses.replace(options, empty_rows=each)) for each in choices
        )
        fitting = [each for each in tries if each.values.size % length == 0]
        if len(fitting) != 1:
            raise
        trace = fitting[0]
    if (size := trace.values.size) % length or not size:
        with about(path):
            raise InputError(
                f"has {size:,} samples, which are not whole frames of {rows:,} rows × "
                f"{samples} samples; check --design and --samples, or trim the file"
            )
    is_by_column = options.column == ALL and len(trace.values) == length
    return trace._replace(values=trace.values.T) if is_by_column else trace


def _darks_and_flats(
    dark: FilePath | None,
    flats: Sequence[FilePath],
    intensities: Sequence[float],
    options: TraceOptions,
    sampling: _Sampling,
    unit: str,
) -> dict[str, Any] | None:
    if dark is None:
        return None
    readings = _levels("dark", [dark], options, sampling, unit)
    if flats:
        readings |= _levels("flat", flats, options, sampling, unit)
    return readings | ({"flat_intensity": np.array(intensities)} if len(intensities) else {})


def _levels(
    name: str, paths: Sequence[FilePath], options: TraceOptions, sampling: _Sampling, unit: str
) -> Frames:
    """Files of unequal lengths are padded with missing readings."""
    levels = []
    for path in paths:
        with about(path):
            levels.append(
                dataclasses.replace(sampling, floor=None).readings(
                    read_readings(path, options).in_unit(unit).ravel()
                )
            )
    counts = np.full((len(levels), max(len(each) for each, _ in levels)), np.nan)
    flags = np.zeros(counts.shape, np.uint8)
    for at, (values, marks) in enumerate(levels):
        counts[at, : len(values)], flags[at, : len(values)] = values, marks
    return {name: counts, f"{name}_flags": flags}


def _check_flats(
    dark: FilePath | None, flats: Sequence[FilePath], intensities: Sequence[float]
) -> None:
    if dark is None and flats:
        raise InputError("flats need a dark to be compared with; give --dark too")
    if len(intensities) not in (0, len(flats)) or not all(
        0 < each < np.inf for each in intensities
    ):
        raise InputError("give one --flat-intensity above 0 for each --flat, or none")


@contextmanager
def picture_import(
    path: FilePath,
    design: Design,
    *,
    dark: FilePath | None,
    flats: Sequence[FilePath],
    flat_intensities: Sequence[float],
    monitor_column: str | int | None,
    shape: tuple[int, ...] | None,
    bench: Attrs | None,
    scale: Scale | None,
    floor: float | None,
    **options: Any,
) -> Iterator[PictureImport]:
    """The job behind `each_pixel`, which the command line streams into a store."""
    if monitor_column is not None:
        raise InputError("a camera's outputs show the source's power; leave --monitor-column out")
    if scale not in (None, "intensity") or floor is not None:
        raise InputError("a camera's pixels are plain counts; leave --scale and --floor out")
    _check_flats(dark, flats, flat_intensities)
    checked = PictureOptions(**options)
    checked_int("settle", checked.settle, 0, checked_int("samples", checked.samples, 1, 2**24) - 1)
    checked_int("bin", checked.bin, 1, 2**12)
    with opened_stack(
        path, checked.column, checked.of_stacks(checked_design(design).rows)
    ) as stack:
        checked.frames_in(stack, checked_design(design))
        calibration = (
            None if dark is None else calibration_stacks(dark, flats, flat_intensities, checked)
        )
        yield PictureImport(
            stack, Path(path).name, design, checked, calibration, shape, bench or {}
        )
