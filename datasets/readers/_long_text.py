"""The middle of a long text table, block by block, once its two ends have shown the layout."""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from phaseless.datasets._limits import check_array_size
from phaseless.datasets.readers._cells import Decimal, to_numbers
from phaseless.datasets.readers._split import cells_of

_END_BYTES, _BLOCK_BYTES = 2**17, 2**22


class IrregularError(Exception):
    """The middle has more than rows of data, so the file must be read line by line."""


class Ends(NamedTuple):
    """Whole lines from both ends of a file, and where the rest lies."""

    head: list[str]
    tail: list[str]
    start: int
    stop: int


def ends_of(file: Path) -> Ends | None:
    """None if the file is short, or not plain bytes with line feeds."""
    if (size := file.stat().st_size) < 8 * _END_BYTES:
        return None
    with file.open("rb") as stream:
        head = stream.read(_END_BYTES) + stream.readline(_END_BYTES)
        stream.seek(size - _END_BYTES)
        stop = size - _END_BYTES + len(stream.readline())
        tail = stream.read()
    if b"\0" in head + tail or not head.endswith(b"\n") or not tail:
        return None
    try:
        texts = [head.decode("utf-8-sig"), tail.decode()]
    except UnicodeDecodeError:
        texts = [each.decode("cp1252", errors="replace") for each in (head, tail)]
    first, last = (each.replace("\r\n", "\n").split("\n") for each in texts)
    return Ends(first[:-1], last, len(head), stop)


def middle_of(
    file: Path,
    ends: Ends,
    separator: str,
    columns: Sequence[int],
    decimal: Decimal,
    room: tuple[int, int],
) -> np.ndarray:
    """(column, row), with `room` for so many rows before and after."""
    with file.open("rb") as stream:
        count = sum(map(_lines_in, _blocks(stream, ends)))
        check_array_size("the table", (len(columns), count), 8, "split the file")
        table, at = np.empty((len(columns), count + sum(room))), room[0]
        for block in _blocks(stream, ends):
            values = _numbers(block, separator, columns, decimal, len(ends.head) + at - room[0] + 1)
            table[:, at : at + len(values)] = values.T
            at += len(values)
    return table


def _blocks(stream: BinaryIO, ends: Ends) -> Iterator[bytes]:
    stream.seek(ends.start)
    while (left := ends.stop - stream.tell()) > 0:
        block = stream.read(min(_BLOCK_BYTES, left))
        yield block if block.endswith(b"\n") else block + stream.readline()


def _numbers(
    block: bytes, separator: str, columns: Sequence[int], decimal: Decimal, line: int
) -> np.ndarray:
    if (b'"' in block and block.count(b'"') % 2) or block[:1] in b"\r\n":
        raise IrregularError
    if decimal == "." or b"." not in block:
        plain = block.replace(b",", b".") if decimal == "," and separator != "," else block
        with suppress(ValueError, KeyError):
            values = _parsed(plain, separator.strip("\0"), columns)
            if len(values) == _lines_in(block):
                return np.where(np.isfinite(values), values, np.nan)
    rows = [cells_of(each, separator) for each in block.decode("latin-1").split("\n")[:-1]]
    if any(len(each) <= max(columns) or each[0].startswith(("#", "%", "//", "!")) for each in rows):
        raise IrregularError
    lines = range(line, line + len(rows))
    return np.column_stack(
        [to_numbers([row[each] for row in rows], lines, decimal, None) for each in columns]
    )


def _parsed(block: bytes, separator: str, columns: Sequence[int]) -> np.ndarray:
    """(row, column), for plain numbers. Arrow, if it is installed, is several times as fast."""
    if separator:
        with suppress(ImportError, ValueError, KeyError):
            from pyarrow import BufferReader, csv

            names = [f"f{each}" for each in columns]
            table = csv.read_csv(
                BufferReader(block),
                csv.ReadOptions(autogenerate_column_names=True),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, "float64"),
                    include_columns=names,
                    null_values=[],
                ),
            )
            return np.array(
                [np.concatenate([*map(np.from_dlpack, each.chunks)]) for each in table.columns]
            ).T
    options: dict[str, Any] = {"comments": None, "ndmin": 2, "encoding": "latin-1"}
    return np.loadtxt(io.BytesIO(block), delimiter=separator or None, usecols=columns, **options)


def _lines_in(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
