"""Tables in text files, as people and instruments save them."""

import re
from functools import partial
from pathlib import Path
from typing import Literal

from phaseless.datasets._errors import InputError
from phaseless.datasets.readers._cells import Decimal, is_number, is_reading, to_numbers
from phaseless.datasets.readers._files import read_text
from phaseless.datasets.readers._item import Item
from phaseless.datasets.readers._split import SAMPLE_LINES, Row, split_rows

MAX_TEXT_BYTES = 2**28
EmptyRows = Literal["skip", "missing"]

_UNIT = re.compile(
    r"[\[(].*[\])]|([pnuµμmk]?(s|v|w|a)|sec(ond)?s?|volts?|watts?|amp(ere)?s?|dbm|dn|adu|counts?|cps|hz|a\.?u\.?|%)",
    re.IGNORECASE,
)
# Oscilloscopes put their settings beside the first rows of data, in at most this many.
_SETTINGS_ROWS = 30


class EmptyRowsError(InputError):
    """Empty rows in a table in which they may as well be missing readings."""


def text_columns(
    file: Path, decimal: Decimal | None = None, empty_rows: EmptyRows | None = None
) -> list[Item]:
    lines = read_text(file, MAX_TEXT_BYTES).split("\n")
    if lines[0].lower().startswith("labview measurement"):
        lines, decimal = _without_labview_headers(lines, decimal)
    rows, separator, decimal = split_rows(lines, decimal)
    filled = [row for row in rows if any(row.cells) and not row.is_comment]
    layout = _Layout(filled)
    data = [row for row in filled if layout.is_data(row)]
    while data and not layout.can_be_first(data[0]):
        del data[0]
    if not data:
        raise InputError("no table of numbers was found; check the path, and the file's separator")
    names, units = layout.headers(
        [row for row in rows[: data[0].line - 1] if "".join(row.cells).strip("-")]
    )
    _refuse_stray_text(filled, data, rows)
    usual: Decimal | None = "," if separator == ";" else None
    if len(data) == 1 and len(data[0].cells) > 3 and not names:
        cells = data[0].cells[: layout.solid[-1] + 1]
        return [
            Item(
                "",
                (len(cells),),
                partial(to_numbers, cells, [data[0].line] * len(cells), decimal, usual),
            )
        ]
    data = _with_empty_rows(rows, data, empty_rows)
    items, numbers = [], [row.line for row in data]
    for column in range(max(len(row.cells) for row in data)):
        cells = [_cell(row, column) for row in data]
        if column in layout.solid or any(map(is_number, cells[_SETTINGS_ROWS:])):
            load = partial(to_numbers, cells, numbers, decimal, usual)
            items.append(
                Item(names.get(column, ""), (len(cells),), load, units.get(column, ""), column)
            )
    return items


class _Layout:
    """What a row of data looks like, learnt from the end of the file."""

    def __init__(self, filled: list[Row]) -> None:
        sample = [row for row in filled[-SAMPLE_LINES:] if any(map(is_reading, row.cells))]
        sample = sample[len(sample) // 2 :]
        width = max((len(row.cells) for row in sample), default=0)
        self.solid = [
            column
            for column in range(width)
            if sum(is_reading(_cell(row, column)) for row in sample) > len(sample) / 4
        ] or [0]
        """The columns of numbers."""
        self._starts_with_digits = sum(_has_digit(row.cells[0]) for row in sample) > len(sample) / 2

    def is_data(self, row: Row) -> bool:
        first, cells = row.cells[0], [_cell(row, each) for each in self.solid]
        if self._starts_with_digits and first and not (_has_digit(first) or is_reading(first)):
            return False
        is_stamped = self._starts_with_digits and first[:1].isdigit()
        return any(map(is_reading, cells)) or (is_stamped and not any(cells))

    def can_be_first(self, row: Row) -> bool:
        """A lone number in a preamble is too short, and dashes underline a header."""
        return len(row.cells) > self.solid[-1] and any(each.strip("-") for each in row.cells)

    def headers(self, above: list[Row]) -> tuple[dict[int, str], dict[int, str]]:
        """The names and the units of the columns, from the rows just above the data."""
        wide = [
            row
            for row in above[-2:]
            if len(row.cells) > self.solid[-1] and _cell(row, self.solid[-1])
        ]
        if not wide or wide[-1] is not above[-1]:
            return {}, {}
        if len(wide) == 2 and any(_UNIT.fullmatch(_cell(wide[1], each)) for each in self.solid):
            return dict(enumerate(wide[0].cells)), dict(enumerate(wide[1].cells))
        return dict(enumerate(wide[-1].cells)), {}


def _refuse_stray_text(filled: list[Row], data: list[Row], rows: list[Row]) -> None:
    """Between rows of data, only a repeat of the header may stand."""
    above = {tuple(row.cells) for row in rows[: data[0].line - 1]}
    lines = {row.line for row in data}
    for row in filled:
        if (
            data[0].line < row.line < data[-1].line
            and row.line not in lines
            and tuple(row.cells) not in above
        ):
            raise InputError(
                f"line {row.line}: {' '.join(row.cells)[:40]!r} stands among the readings; remove "
                "the line, or start it with #, or write NaN if a reading is missing"
            )


def _with_empty_rows(rows: list[Row], data: list[Row], choice: EmptyRows | None) -> list[Row]:
    """With a single column, nothing tells an empty row from an empty cell but quotes."""
    if choice == "skip" or any(any(row.cells[1:]) for row in data):
        return data
    header = max((row.line for row in rows[: data[0].line - 1] if any(row.cells)), default=0)
    empty = [row for row in rows[header:] if not (any(row.cells) or row.is_comment)]
    if quoted := [row for row in empty if len(row.cells) == 1 == len(data[0].cells)]:
        return sorted(data + quoted)
    if choice == "missing":
        return sorted(data + [row for row in empty if row.line < len(rows)])
    inside = [row for row in empty if data[0].line < row.line < data[-1].line]
    is_double_spaced = len(inside) == len(data) - 1 and len({row.line % 2 for row in data}) == 1
    if inside and not is_double_spaced:
        raise EmptyRowsError(
            f"line {inside[0].line} is empty, which in a single column may be a missing reading; "
            "say which with --empty-rows missing or --empty-rows skip"
        )
    return data


def _without_labview_headers(
    lines: list[str], decimal: Decimal | None
) -> tuple[list[str], Decimal | None]:
    """Blank out the blocks before each segment, so that line numbers stay true."""
    kept, is_data = [], False
    for line in lines:
        key = re.split(r"[\t,;]", line, maxsplit=1)[0].strip().lower()
        if key == "decimal_separator" and not decimal:
            decimal = "," if line[len(key) + 1 :].startswith(",") else "."
        is_data = key == "x_value" or (is_data and not re.match(r"channels|notes|\*\*\*start", key))
        kept.append(line if is_data else "")
    return kept, decimal


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))
