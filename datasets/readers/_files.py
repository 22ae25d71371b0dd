"""Opening users' files: existence, size limits and text encodings."""

import codecs
import os
from pathlib import Path

from phaseless.datasets._errors import InputError

FilePath = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def checked_file(path: FilePath, limit_bytes: int) -> Path:
    """The path of an existing, non-empty file within the size limit."""
    file = Path(path).expanduser()
    if not file.is_file():
        cause = "is a folder, not a file" if file.is_dir() else "no such file"
        raise InputError(f"{cause}; check the path")
    size = file.stat().st_size
    if size == 0:
        raise InputError("the file is empty; save it again")
    if size > limit_bytes:
        raise InputError(
            f"the file has {size / 2**20:,.0f} MiB, past the limit of {limit_bytes // 2**20:,} "
            "MiB for its kind; split it"
        )
    return file


def read_text(path: FilePath, limit_bytes: int) -> str:
    """A text file in any common encoding, with every line ending as a line feed."""
    content = checked_file(path, limit_bytes).read_bytes()
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Only labels can differ between the code pages: digits and separators are ASCII in all.
        text = content.decode("cp1252", errors="replace")
    # Some programs end each line with a zero byte, as C ends a string.
    text = text.rstrip("\0\x1a").replace("\n\0", "\n").replace("\0\r", "\r").replace("\0\n", "\n")
    if "\0" in text:
        raise InputError("this is not a text file; check the path and its ending")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    sample = content[:4096]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if sample[offset::2].count(0) > 0.4 * len(sample):
            return encoding
    return "utf-8"
