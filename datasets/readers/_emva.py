"""EMVA 1288 descriptor files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import MAX_DOCUMENT_BYTES, check_array_size
from phaseless.datasets.readers._arrays import read_array
from phaseless.datasets.readers._files import FilePath, read_text

_FORMS = {
    "v": "v version",
    "n": "n bits width height",
    "b": "b exposure_ns photons",
    "d": "d exposure_ns",
}


class Point(NamedTuple):
    """Pictures at one exposure. `photons` is None in the dark."""

    exposure_s: float
    photons: float | None
    files: list[Path]


class Series(NamedTuple):
    bits: int
    shape: tuple[int, int]
    points: list[Point]

    def picture(self, file: Path) -> np.ndarray:
        pixels = read_array(file)
        if pixels.shape != self.shape:
            raise InputError(
                f"{file.name} has shape {pixels.shape}, and the descriptor says {self.shape}; "
                "correct its line 'n bits width height'"
            )
        if not np.isfinite(pixels).all():
            raise InputError(f"{file.name} holds NaN or infinity; save the raw counts")
        return pixels.astype(np.float64)


def read_descriptor(path: FilePath) -> Series:
    size, points = None, list[Point]()
    for number, line in enumerate(read_text(path, MAX_DOCUMENT_BYTES).split("\n"), 1):
        key, rest = [*line.split(maxsplit=1), "", ""][:2]
        key = key.lower()
        if not key or key.startswith("#") or key in ("v", "l"):
            continue
        if key == "i" and points:
            points[-1].files.append(
                Path(path).expanduser().parent / rest.strip().strip('"').replace("\\", "/")
            )
            continue
        values = _numbers(number, key, rest)
        if key == "n":
            size = [int(each) for each in values]
        else:
            points.append(Point(values[0] * 1e-9, values[1] if key == "b" else None, []))
    if size is None or not points:
        raise InputError("this is neither a dataset nor an EMVA 1288 descriptor; check the path")
    check_array_size("one picture", size[1:], 8)
    if lonely := [each for each in points if len(each.files) < 2]:
        raise InputError(
            f"the point at {lonely[0].exposure_s * 1e9:g} ns has fewer than two pictures; list "
            "two for a temporal point, or more for a stack"
        )
    return Series(size[0], (size[2], size[1]), points)


def _numbers(line: int, key: str, text: str) -> list[float]:
    try:
        values = [float(each) for each in text.split("#")[0].replace(",", ".").split()]
        if len(values) == len(_FORMS[key].split()) - 1 and all(0 <= each < 1e18 for each in values):
            return values
    except (KeyError, ValueError):
        pass
    forms = _FORMS.get(key, "', '".join([*_FORMS.values(), "i path"]))
    raise InputError(
        f"line {line} is no line of an EMVA 1288 descriptor; write it as '{forms}'. A file of "
        "readings goes through `phaseless import`"
    )
