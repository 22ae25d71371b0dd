"""Tables in text files, as people and instruments save them."""

import logging
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets.readers._cells import (
    Decimal,
    decimal_mark,
    is_number,
    is_reading,
    split_unit,
    to_numbers,
)
from phaseless.datasets.readers._files import read_text
from phaseless.datasets.readers._item import Item
from phaseless.datasets.readers._layouts import as_a_table, sheets_of
from phaseless.datasets.readers._long_text import Ends, IrregularError, ends_of, middle_of
from phaseless.datasets.readers._split import SAMPLE_LINES, Row, split_rows
from phaseless.datasets.readers._units import is_unit, linear, unit_of

MAX_TEXT_BYTES = 2**28
EmptyRows = Literal["skip", "missing"]

_UNIT = re.compile(
    r"[\[(].*[\])]|([pnuµμmk]?(s|v|w|a)|sec(ond)?s?|volts?|watts?|amp(ere)?s?|dbm|dn|adu|counts?|cps|hz|a\.?u\.?|%)",
    re.IGNORECASE,
)
# Oscilloscopes put their settings beside the first rows of data, in at most this many.
_SETTINGS_ROWS = 30


class _NoTableError(InputError):
    """Text, or a sheet, without numbers."""


class EmptyRowsError(InputError):
    """Empty rows in a table in which they may as well be missing readings."""


def text_columns(
    file: Path, decimal: Decimal | None = None, empty_rows: EmptyRows | None = None
) -> list[Item]:
    if ends := ends_of(file):
        try:
            return _long_table(file, ends, decimal, empty_rows)
        except (IrregularError, InputError):
            if file.stat().st_size > MAX_TEXT_BYTES:
                raise InputError(
                    f"is past the limit of {MAX_TEXT_BYTES // 2**20} MiB for text that is not "
                    "one plain table; remove any text or empty lines among its rows, or split it"
                ) from None
    return _Table(
        *as_a_table(read_text(file, MAX_TEXT_BYTES).split("\n"), decimal), empty_rows
    ).items()


def workbook_columns(file: Path, empty_rows: EmptyRows | None = None) -> list[Item]:
    """Of every sheet that holds a table. With several, each name starts with its sheet's."""
    tables = {}
    for name, lines in sheets_of(file):
        with suppress(_NoTableError):
            tables[name] = _Table(lines, ".", empty_rows).items()
    if len(tables) == 1:
        return tables.popitem()[1]
    return [
        each._replace(name=f"{sheet}/{each.name or each.position}", position=None)
        for sheet, items in tables.items()
        for each in items
    ]


def _long_table(
    file: Path, ends: Ends, decimal: Decimal | None, empty_rows: EmptyRows | None
) -> list[Item]:
    lines, decimal = as_a_table(given := ends.head + ends.tail, decimal)
    table = _Table(lines, decimal, empty_rows)
    items, before = table.items(), sum(row.line <= len(ends.head) for row in table.data)
    columns = [each.position for each in items if each.position is not None]
    marks = {table.decimal_of(each) for each in columns}
    is_plain = lines[len(ends.head) // 2 :] == given[len(ends.head) // 2 :] and not any(
        map(table.units_of, columns)
    )
    if not (is_plain and len(columns) == len(items) and 0 < before < len(table.data)):
        raise IrregularError
    after = len(table.data) - before
    values = middle_of(
        file, ends, table.separator, columns, "," if "," in marks else ".", (before, after)
    )
    for item, column in zip(items, values, strict=True):
        column[:before], column[-after:] = np.split(item.read(), [before])
    return [
        item._replace(shape=each.shape, load=partial(np.asarray, each))
        for item, each in zip(items, values, strict=True)
    ]


class _Table:
    def __init__(
        self, lines: list[str], decimal: Decimal | None, empty_rows: EmptyRows | None
    ) -> None:
        rows, self.separator, self._decimal = split_rows(lines, decimal)
        filled = [row for row in rows if any(row.cells) and not row.is_comment]
        self._layout = layout = _Layout(filled)
        data = [row for row in filled if layout.is_data(row)]
        while data and not layout.can_be_first(data[0]):
            del data[0]
        if not data:
            raise _NoTableError(
                "no table of numbers was found; check the path, and the file's separator"
            )
        data = data[1:] if _is_numbered_header(data) else data
        self._names, self._units = layout.headers(
            [row for row in rows[: data[0].line - 1] if "".join(row.cells).strip("-")]
        )
        _refuse_stray_text(filled, data, rows)
        self._usual: Decimal | None = "," if self.separator == ";" else None
        self._is_one_line = len(data) == 1 and len(data[0].cells) > 3 and not self._names
        self.data = data if self._is_one_line else _with_empty_rows(rows, data, empty_rows)
        self._has_no_last_break = self.data[-1].line == len(lines)

    def items(self) -> list[Item]:
        if self._is_one_line:
            return [self._along("", self.data[0].cells[: self._layout.solid[-1] + 1], self.data[0])]
        if fields := self._fields():
            return fields
        items = []
        for column in range(max(len(row.cells) for row in self.data)):
            cells = self._cells(column)
            if column in self._layout.solid or any(map(is_number, cells[_SETTINGS_ROWS:])):
                units = self.units_of(column)
                unit = _common_unit(units) if units else self._units.get(column, "")
                load = partial(self._numbers, column, cells, units, unit)
                items.append(Item(self._names.get(column, ""), (len(cells),), load, unit, column))
        return items

    def decimal_of(self, column: int) -> Decimal:
        return self._decimal or decimal_mark(
            self._cells(column), [row.line for row in self.data], self._usual
        )

    def units_of(self, column: int) -> list[str]:
        """Each row's, if they stand in the cells, in the next column, or in one so named."""
        ends = self.data[:_SETTINGS_ROWS] + self.data[-_SETTINGS_ROWS:]
        if any(split_unit(_cell(row, column))[1] for row in ends):
            return [split_unit(each)[1] for each in self._cells(column)]
        named = [
            at for at, name in self._names.items() if name.lower().startswith(("unit", "einheit"))
        ]
        # A lone column of units that follows no numbers serves all but the time.
        is_stray = len(named) == 1 and named[0] - 1 not in self._layout.solid
        is_time = self._names.get(column, "").lower().startswith(("time", "zeit"))
        source = named[0] if is_stray and not is_time else column + 1
        labels = [_cell(row, source) for row in ends if is_number(_cell(row, column))]
        if source in named:
            is_used = any(map(is_unit, labels)) or len(set(labels)) > 1
        else:
            # A column of one letter throughout may as well name a channel.
            is_used = 2 * sum(map(is_unit, labels)) > len(labels) and set(labels) != {"A"}
        return self._cells(source) if is_used else []

    def _cells(self, column: int) -> list[str]:
        return [_cell(row, column) for row in self.data]

    def _numbers(self, column: int, cells: list[str], units: list[str], unit: str) -> np.ndarray:
        lines = [row.line for row in self.data]
        if (
            self._has_no_last_break
            and column == len(self.data[-1].cells) - 1
            and _is_cut_short(self.data, column)
        ):
            logging.getLogger("phaseless").warning(
                "The last line is cut short, so its reading is missing."
            )
            cells = [*cells[:-1], ""]
        if not units:
            return to_numbers(cells, lines, self._decimal, self._usual)
        values = to_numbers(
            [split_unit(each)[0] for each in cells], lines, self._decimal, self._usual
        )
        return _in_unit(values, units, unit, lines)

    def _along(self, name: str, cells: list[str], row: Row) -> Item:
        return Item(
            name,
            (len(cells),),
            partial(to_numbers, cells, [row.line] * len(cells), self._decimal, self._usual),
        )

    def _fields(self) -> list[Item]:
        """A row for each field and chunk, as Zurich Instruments' LabOne saves them."""
        column = next((at for at, name in self._names.items() if name.lower() == "fieldname"), None)
        fields: dict[str, list[Row]] = {}
        for row in self.data if column is not None else ():
            fields.setdefault(_cell(row, column or 0), []).append(row)
        return [
            self._along(
                name,
                [cell for row in rows for cell in _trimmed(row.cells[(column or 0) + 1 :])],
                rows[0],
            )
            for name, rows in fields.items()
        ]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, each in enumerate(cells) if each), default=0)]


def _is_numbered_header(data: list[Row]) -> bool:
    """pandas numbers columns that have no names, after an empty cell above the index."""
    first, *rest = _trimmed(data[0].cells)
    return (
        not first
        and bool(rest)
        and rest == [*map(str, range(len(rest)))]
        and len(data) > 1
        and bool(data[1].cells[0])
    )


def _is_cut_short(data: list[Row], column: int) -> bool:
    """Whether the last cell ends sooner than all those before it do, or its row does."""
    before, last = data[-_SETTINGS_ROWS:-1], data[-1].cells[column]
    if len(before) < 2:
        return False
    if all(len(_trimmed(row.cells)) > column + 1 for row in before):
        return True
    forms = {
        _form(_cell(row, column)) for row in before if is_number(split_unit(_cell(row, column))[0])
    }
    # Numbers that are written as short as they can be share a form only by chance.
    is_fixed = len(forms) == 1 and (len(before) > 8 or "e" in next(iter(forms)))
    return (
        is_fixed
        and _form(last) != (form := forms.pop())
        and form.startswith(_form(last))
        and _has_digit(last)
    )


def _form(cell: str) -> str:
    """What follows a number's whole part, with every digit and sign alike."""
    return re.sub(r"[-+\d]", "0", re.sub(r"^[-+]?\d*", "", cell.lower()))


def _common_unit(units: list[str]) -> str:
    """That of all the rows or, if their prefixes differ, that without one."""
    kinds = sorted({each for each in set(units) if is_unit(each)})
    kinds = kinds or [max(units)]
    found = unit_of(linear(np.zeros(0), kinds[0])[1])
    return kinds[0] if len(kinds) == 1 or found is None else found.base


def _in_unit(values: np.ndarray, units: list[str], unit: str, lines: list[int]) -> np.ndarray:
    labels = np.array(units)
    for own in set(units) - {unit}:
        rows = (labels == own) & ~np.isnan(values)
        values[rows], plain = linear(values[rows], own)
        found = unit_of(plain)
        if rows.any() and (found is None or found.base != unit):
            raise InputError(
                f"line {lines[rows.argmax()]} has the unit {own!r}, and others {unit!r}; "
                "give all one kind"
            )
        values[rows] *= found.factor if found else 1
    return values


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
        if self.solid == [0] and above and not above[-1].cells[0]:
            # pandas leaves its index unnamed. It must not pass for a signal whose cells are empty.
            return dict(enumerate(["index", *above[-1].cells[1:]])), {}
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


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))
