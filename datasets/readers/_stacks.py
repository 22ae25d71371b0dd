"""Stacks of pictures, in one file or in a folder, read one picture at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import check_array_size, checked_int
from phaseless.datasets.readers._arrays import items_of
from phaseless.datasets.readers._files import FilePath
from phaseless.datasets.readers._item import Item, labels, named

Region = tuple[int, int, int, int]
"""Top, bottom, left and right; the ends are excluded."""


class Stack(NamedTuple):
    """Some pictures, cropped to `window`."""

    item: Item
    window: Region

    @property
    def length(self) -> int:
        return self.item.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        top, bottom, left, right = self.window
        return bottom - top, right - left

    def pictures(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each picture, and which of its pixels are at the top of their type."""
        top, bottom, left, right = self.window
        for picture in self.item.pictures() if self.item.pictures else self.item.read():
            part = np.asarray(picture)[top:bottom, left:right]
            if part.dtype.kind not in "biuf":
                raise InputError(
                    "the values are complex, and a detector reads intensities; save |values|²"
                )
            yield part, part == (np.iinfo(part.dtype).max if part.dtype.kind in "iu" else np.inf)


def stack_of(item: Item, region: Region | None) -> Stack:
    count, height, width = item.shape
    check_array_size("the readings", (count,), 8)
    check_array_size("a picture", (height, width), 8)
    top, bottom, left, right = region or (0, height, 0, width)
    top = checked_int("the region's top", top, 0, height - 1)
    bottom = checked_int("the region's bottom", bottom, top + 1, height)
    left = checked_int("the region's left", left, 0, width - 1)
    return Stack(
        item, (top, bottom, left, checked_int("the region's right", right, left + 1, width))
    )


@contextmanager
def opened_stack(
    path: FilePath, column: str | int | None, region: Region | None
) -> Iterator[Stack]:
    """The one stack in a file or a folder, or that which `column` names."""
    with items_of(path) as items:
        stacks = [each for each in items if len(each.shape) == 3 and all(each.shape)]
        if column is not None:
            stacks = [each for each in [named(items, column)] if len(each.shape) == 3]
        if not stacks:
            shapes = ", ".join(str(each.shape) for each in items[:6])
            raise InputError(
                f"holds arrays of shape {shapes}; give a stack (picture, y, x), or a folder"
            )
        if len(stacks) > 1:
            raise InputError(
                f"any of {labels(stacks)} may be the pictures; choose one with --column"
            )
        yield stack_of(stacks[0], region)
