"""What a user asks of an import, checked once for Python and for the command line."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phaseless._workflows._provenance import provenance
from phaseless._workflows.simulating import panel_facts
from phaseless.datasets import Attrs, InputError, checked_int
from phaseless.datasets.readers import Decimal, EmptyRows, FilePath, Region, Scale, TraceOptions
from phaseless.datasets.store import array_digest
from phaseless.instrument.masks import Design, Panel, checked_design

_MOST_SAMPLES, _LARGEST_BIN = 2**24, 2**12


@dataclass(kw_only=True)
class ImportRequest:
    """The arguments of `import_run`."""

    path: FilePath
    design: Design
    column: str | int | None
    samples: float
    settle: int
    dark: FilePath | None
    flats: Sequence[FilePath]
    flat_intensities: Sequence[float]
    monitor_column: str | int | None
    exposure_s: float | None
    saturation: float | None
    invert: bool
    shape: tuple[int, ...] | None
    bench: Attrs | None
    region: Region | None
    decimal: Decimal | None
    empty_rows: EmptyRows | None
    each_pixel: bool
    bin: int
    trigger_column: str | int | None
    free_running: bool
    panel: Panel | FilePath | None
    scale: Scale | None
    floor: float | None
    pixel_saturation: float | None
    picture_axis: int | None

    def __post_init__(self) -> None:
        checked_design(self.design)
        self.facts = (self.bench or {}) | ({} if self.panel is None else panel_facts(self.panel))
        if not (isinstance(self.samples, numbers.Real) and 1 <= self.samples <= _MOST_SAMPLES):
            raise InputError(
                f"samples is {self.samples!r}; give a number from 1 to {_MOST_SAMPLES:,}"
            )
        self.samples = self.samples if self.samples % 1 else int(self.samples)
        most = _MOST_SAMPLES if self.has_own_clock else int(self.samples) - 1
        self.settle = checked_int("settle", self.settle, 0, most)
        self._check_flats()
        if self.each_pixel:
            self._check_for_pictures()
        elif self.bin != 1:
            raise InputError("bins are outputs of their own; give --each-pixel too")

    @property
    def has_own_clock(self) -> bool:
        return self.trigger_column is not None or self.free_running or bool(self.samples % 1)

    @property
    def trace_options(self) -> TraceOptions:
        return TraceOptions(
            self.column,
            self.region,
            self.decimal,
            self.empty_rows,
            self.trigger_column,
            self.scale,
            self.pixel_saturation,
            self.picture_axis,
        )

    def origin(self, counts: np.ndarray) -> Attrs:
        """The run's provenance."""
        return provenance(
            origin="imported",
            file=Path(self.path).name,
            digest=array_digest(counts),
            samples=self.samples,
            settle=self.settle,
        )

    def _check_flats(self) -> None:
        intensities = self.flat_intensities
        if self.dark is None and self.flats:
            raise InputError("flats need a dark to be compared with; give --dark too")
        if len(intensities) not in (0, len(self.flats)) or not all(
            0 < each < np.inf for each in intensities
        ):
            raise InputError("give one --flat-intensity above 0 for each --flat, or none")

    def _check_for_pictures(self) -> None:
        if self.has_own_clock:
            raise InputError(
                "pictures are taken mask by mask; give whole --samples, and no trigger"
            )
        if self.monitor_column is not None:
            raise InputError(
                "a camera's outputs show the source's power; leave --monitor-column out"
            )
        if self.scale not in (None, "intensity") or self.floor is not None:
            raise InputError("a camera's pixels are plain counts; leave --scale and --floor out")
        self.bin = checked_int("bin", self.bin, 1, _LARGEST_BIN)
