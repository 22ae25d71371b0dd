"""One column, channel or variable of a file, which is read only when it is asked for."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import check_array_size


class Item(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    unit: str = ""
    position: int | None = None
    """The number of a table's column, from 0."""
    pictures: Callable[[], Iterable[np.ndarray]] | None = None
    """For a stack that can be read one picture at a time."""

    def read(self) -> np.ndarray:
        check_array_size(f"the array {self.name!r}", self.shape, 4)
        array = np.asarray(self.load())
        if array.dtype.kind not in "biufc":
            raise InputError(f"holds {array.dtype}, not numbers; save a numeric array")
        return array

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else str(self.position)

    @property
    def short_name(self) -> str:
        """In lower case, without its group and without a unit in brackets."""
        return re.sub(r"\s*[\[(].*", "", self.name).rsplit("/", 1)[-1].strip().lower()


def named(items: Sequence[Item], wanted: str | int) -> Item:
    """By its name, in any case and with or without group or unit; else by its position from 0."""
    text = str(wanted).strip()
    rules: list[Callable[[int, Item], bool]] = [
        lambda _, item: item.name == text,
        lambda _, item: item.name.lower() == text.lower(),
        lambda _, item: item.short_name == text.lower(),
        lambda at, item: str(at if item.position is None else item.position) == text,
    ]
    for rule in rules[-1:] if isinstance(wanted, int) else rules:
        matches = [item for at, item in enumerate(items) if rule(at, item)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"several columns are called {text!r}; give a position, from 0")
    raise InputError(f"there is no column {text!r}; choose one of {labels(items)}")


def labels(items: Sequence[Item]) -> str:
    return ", ".join(each.label for each in items[:12]) + (", …" if len(items) > 12 else "")
