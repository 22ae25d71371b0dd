"""Whole arrays from files: scenes, masks and pictures."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from phaseless.datasets._errors import InputError, about
from phaseless.datasets.readers._cells import Decimal
from phaseless.datasets.readers._files import FilePath, checked_file
from phaseless.datasets.readers._formats import FORMATS
from phaseless.datasets.readers._item import Item, labels, named
from phaseless.datasets.readers._text import EmptyRows, text_columns, workbook_columns

# Stacks are summed picture by picture, so a file may be larger than any one array.
MAX_FILE_BYTES = 2**37
_MAY_BE_COLOUR = (".png", ".tif", ".tiff", ".bmp")
_PICTURES = (*_MAY_BE_COLOUR, ".fits", ".fit", ".npy")


@contextmanager
def items_of(
    path: FilePath, decimal: Decimal | None = None, empty_rows: EmptyRows | None = None
) -> Iterator[list[Item]]:
    """What a file holds. An ending that is not a known binary one is taken as text."""
    with about(path), ExitStack() as stack:
        file = Path(path).expanduser()
        file = file if file.is_dir() else checked_file(path, MAX_FILE_BYTES)
        reader = _folder if file.is_dir() else FORMATS.get(file.suffix.lower())
        if file.suffix.lower() in (".pkl", ".pickle", ".xls", ".jpg", ".jpeg"):
            raise InputError(
                f"such files are not read; save it as text, .xlsx, {', '.join(FORMATS)}"
            )
        try:
            if reader:
                items = list(reader(file, stack))
            elif file.suffix.lower() in (".xlsx", ".xlsm"):
                items = workbook_columns(file, empty_rows)
            else:
                items = text_columns(file, decimal, empty_rows)
            if not items:
                raise InputError("holds no array of numbers; check the path")
            yield items
        except InputError:
            raise
        except MemoryError:
            raise InputError(
                "does not fit in this machine's memory; split it, or save it as .npy"
            ) from None
        except Exception as error:
            # Each library has its own exceptions for a damaged file.
            raise InputError(f"cannot be read ({error}); save it again") from error


def _folder(folder: Path, stack: ExitStack) -> Iterator[Item]:
    """A picture to a file, in the order of the numbers in their names."""
    visible = (each for each in folder.iterdir() if not each.name.startswith("."))
    files = sorted(
        (each for each in visible if each.suffix.lower() in _PICTURES), key=_natural_order
    )
    if not files:
        raise InputError(f"is a folder with no pictures ({', '.join(_PICTURES)}); check the path")
    _check_sequence(files)
    with items_of(files[0]) as (first, *_):
        shape, top = first.shape, first.top

    def pictures(*, are_marked: bool) -> Iterator[np.ndarray]:
        for file in files:
            with items_of(file) as (item, *others):
                if item.shape != shape or len(shape) != 2 or others:
                    raise InputError(
                        f"has shape {item.shape}, and {files[0].name} {shape}; keep one "
                        "picture to a file, all of one size"
                    )
                is_colour = are_marked and file.suffix.lower() in _MAY_BE_COLOUR
                picture = (
                    next(iter(item.pictures())) if is_colour and item.pictures else item.read()
                )
            yield picture

    yield Item(
        "",
        (len(files), *shape),
        lambda: np.stack([*pictures(are_marked=False)]),
        pictures=partial(pictures, are_marked=True),
        itemsize=4,
        top=top,
    )


def _natural_order(file: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", file.stem.lower())
    return [int(each) if at % 2 else each for at, each in enumerate(parts)]


def _check_sequence(files: list[Path]) -> None:
    """A stray picture or a missing one would put every later reading in the wrong place."""
    names = [_natural_order(each) for each in files]
    for before, name, earlier, file in zip(names, names[1:], files, files[1:], strict=False):
        if (
            name[::2] != before[::2]
            or name == before
            or file.suffix.lower() != earlier.suffix.lower()
        ):
            raise InputError(
                f"{earlier.name} and {file.name} are not of one series; keep only the pictures of "
                "one series in the folder, named alike but for their numbers"
            )
    if all(len(each) == 3 for each in names):
        steps = np.diff([int(each[1]) for each in names])
        if len(steps) > 2 and np.median(steps) == 1 and steps.max() > 1:
            raise InputError(
                f"the picture after {files[np.argmax(steps > 1)].name} is missing; restore it"
            )


def read_array(path: FilePath) -> np.ndarray:
    """The one array in a file, or that which `file:name` names. A text table counts as one."""
    file, _, name = os.fspath(path).rpartition(":")
    if Path(path).expanduser().exists() or not Path(file).expanduser().is_file():
        file, name = os.fspath(path), ""
    with items_of(file) as items:
        if name:
            return named(items, name).read()
        if items[0].position is not None:
            return np.column_stack([each.read() for each in items])
        arrays = [each for each in items if math.prod(each.shape) > 1] or items
        if len(arrays) > 1:
            raise InputError(f"holds several arrays ({labels(arrays)}); name one, as {file}:NAME")
        return arrays[0].read()
