"""Whole arrays from files: scenes, masks and image stacks."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from phaseless.datasets._errors import InputError, about
from phaseless.datasets._limits import MAX_ARRAY_BYTES, check_array_size
from phaseless.datasets.readers._files import FilePath, checked_file

# How colour becomes grey (ITU-R BT.601), as Pillow does it.
_LUMA = np.array([0.299, 0.587, 0.114])


def read_array(path: FilePath) -> np.ndarray:
    """The numbers in a file, in the shape that it gives them."""
    with about(path):
        file = checked_file(path, MAX_ARRAY_BYTES)
        reader = _READERS.get(file.suffix.lower())
        if reader is None:
            raise InputError(f"unknown kind of file; use one of {', '.join(_READERS)}")
        try:
            array = reader(file)
        except InputError:
            raise
        except Exception as error:
            # Each library has its own exceptions for a damaged file.
            raise InputError(f"cannot be read ({error}); save it again") from error
        if array.dtype.kind not in "biufc":
            raise InputError(f"holds {array.dtype}, not numbers; save a numeric array")
        return array


def _read_npy(file: Path) -> np.ndarray:
    return np.array(np.load(file, mmap_mode="r", allow_pickle=False))


def _read_picture(file: Path) -> np.ndarray:
    from PIL import Image

    with Image.open(file) as image:
        check_array_size("the picture", image.size, 8)
        grey = image.mode in ("1", "L", "F") or image.mode.startswith("I")
        return np.asarray(image if grey else image.convert("RGB").convert("F"))


def _read_tiff(file: Path) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        series = tiff.series[0]
        check_array_size("the picture", series.shape, 8)
        pixels = series.asarray()
        if series.axes.endswith("S") and pixels.shape[-1] in (3, 4):
            return pixels[..., :3] @ _LUMA
        return pixels


_READERS: dict[str, Callable[[Path], np.ndarray]] = {
    ".npy": _read_npy,
    ".png": _read_picture,
    ".bmp": _read_picture,
    ".tif": _read_tiff,
    ".tiff": _read_tiff,
}
