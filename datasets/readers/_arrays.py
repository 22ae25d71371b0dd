"""Whole arrays from files: scenes, masks and pictures."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from phaseless.datasets._errors import InputError, about
from phaseless.datasets.readers._cells import Decimal
from phaseless.datasets.readers._files import FilePath, checked_file
from phaseless.datasets.readers._formats import FORMATS
from phaseless.datasets.readers._item import Item, labels, named
from phaseless.datasets.readers._text import EmptyRows, text_columns

# Stacks are summed picture by picture, so a file may be larger than any one array.
MAX_FILE_BYTES = 2**37


@contextmanager
def items_of(
    path: FilePath, decimal: Decimal | None = None, empty_rows: EmptyRows | None = None
) -> Iterator[list[Item]]:
    """What a file holds. An ending that is not a known binary one is taken as text."""
    with about(path), ExitStack() as stack:
        file = checked_file(path, MAX_FILE_BYTES)
        reader = FORMATS.get(file.suffix.lower())
        if file.suffix.lower() in (".pkl", ".pickle", ".xls", ".xlsx", ".jpg", ".jpeg"):
            raise InputError(
                f"such files are not read; save it as text, or as {', '.join(FORMATS)}"
            )
        try:
            items = list(reader(file, stack)) if reader else text_columns(file, decimal, empty_rows)
            if not items:
                raise InputError("holds no array of numbers; check the path")
            yield items
        except InputError:
            raise
        except Exception as error:
            # Each library has its own exceptions for a damaged file.
            raise InputError(f"cannot be read ({error}); save it again") from error


def read_array(path: FilePath) -> np.ndarray:
    """The one array in a file, or that which `file:name` names. A text table counts as one."""
    file, _, name = os.fspath(path).rpartition(":")
    if Path(path).exists() or not Path(file).is_file():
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
