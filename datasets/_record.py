"""A dataset as plain arrays. The workflows use this form, so that they need not import xarray."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

Attrs = dict[str, Any]
Frames = dict[str, np.ndarray]
"""Consecutive frames of every variable that has frames, by name."""


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    data: np.ndarray
    attrs: Attrs

    @property
    def has_frames(self) -> bool:
        return self.dims[:1] == ("frame",)

    @property
    def is_banded(self) -> bool:
        """Whether it holds a picture for each step of a frame."""
        return self.dims[2:3] == ("y",)


class Source(Protocol):
    """A dataset that is read piece by piece, from memory or from a store."""

    @property
    def attrs(self) -> Attrs: ...

    @property
    def frames(self) -> int: ...

    def group(self, name: str) -> Record | None: ...

    def header(self) -> Record: ...

    def read(self, start: int, stop: int) -> Frames: ...

    def read_marked(self, start: int, stop: int) -> tuple[Frames, list[int]]:
        """Also the numbers of the damaged frames, if the source was opened to allow any."""

    def read_tile(self, frame: int, steps: slice, rows: slice = slice(None)) -> Frames:
        """Some steps of a frame in tiles, and of a run's pictures some whole bands of `rows`."""


@dataclass(frozen=True)
class Record:
    """Attrs, variables and named groups of the same."""

    attrs: Attrs
    variables: dict[str, Variable]
    groups: dict[str, Record] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].data

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    @property
    def frames(self) -> int:
        return next((len(each.data) for each in self.variables.values() if each.has_frames), 0)

    def group(self, name: str) -> Record | None:
        return self.groups.get(name)

    def read(self, start: int, stop: int) -> Frames:
        return {
            name: each.data[start:stop] for name, each in self.variables.items() if each.has_frames
        }

    def read_marked(self, start: int, stop: int) -> tuple[Frames, list[int]]:
        return self.read(start, stop), []

    def read_tile(self, frame: int, steps: slice, rows: slice = slice(None)) -> Frames:
        return {
            name: each.data[(frame, steps, rows)[: 2 + each.is_banded]]
            for name, each in self.variables.items()
            if each.has_frames
        }

    def header(self) -> Record:
        """This record with no frames."""
        return self.with_frames(self.read(0, 0))

    def with_frames(self, frames: Frames) -> Record:
        """This record with other frames in place of its own."""
        variables = {
            name: Variable(each.dims, frames[name], each.attrs) if each.has_frames else each
            for name, each in self.variables.items()
        }
        return Record(self.attrs, variables, self.groups)
