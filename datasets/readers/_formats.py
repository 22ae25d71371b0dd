"""The numeric arrays in each kind of binary file. Shapes come from headers, before any data."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phaseless.datasets._errors import InputError, import_extra
from phaseless.datasets._limits import check_array_size
from phaseless.datasets.readers._item import Item

# How colour becomes grey (ITU-R BT.601), as Pillow does it.
_LUMA = np.array([0.299, 0.587, 0.114])
_NUMERIC = "biufc"


def _npy(file: Path, stack: ExitStack) -> Iterator[Item]:
    with file.open("rb") as stream:
        _npy_shape(stream)
    yield from _fields("", np.load(file, mmap_mode="r", allow_pickle=False))


def _npz(file: Path, stack: ExitStack) -> Iterator[Item]:
    archive = stack.enter_context(zipfile.ZipFile(file))

    def load(member: str) -> np.ndarray:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    for member in archive.namelist():
        with archive.open(member) as stream:
            shape, dtype = _npy_shape(stream)
        if dtype.kind in _NUMERIC:
            yield Item(member.removesuffix(".npy"), shape, partial(load, member))


def _npy_shape(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(stream)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise InputError("holds pickled objects, which are never loaded; save a numeric array")
    check_array_size("the array", shape, dtype.itemsize)
    return shape, dtype


def _fields(name: str, array: Any) -> Iterator[Item]:
    """An array that is not in memory yet; or each field of one that is a table."""
    if array.dtype.names is None:
        if array.dtype.kind in _NUMERIC:
            yield Item(name, array.shape, partial(np.array, array), pictures=partial(iter, array))
        return
    for field in array.dtype.names:
        if array.dtype[field].base.kind in _NUMERIC:
            shape = array.shape + array.dtype[field].shape
            yield Item(f"{name}/{field}".lstrip("/"), shape, partial(_field, array, field))


def _field(array: Any, field: str) -> np.ndarray:
    return np.array(array[field])


def _hdf5(file: Path, stack: ExitStack) -> Iterator[Item]:
    h5py = import_extra("h5py", "formats")
    nodes: dict[str, Any] = {}
    stack.enter_context(h5py.File(file, "r")).visititems(nodes.__setitem__)
    for name, node in nodes.items():
        # Data that lives in other files is not followed.
        if (
            not isinstance(node, h5py.Dataset)
            or node.external
            or node.is_virtual
            or node.shape is None
        ):
            continue
        if "MATLAB_class" not in node.attrs:
            yield from _fields(name, node)
        elif node.attrs["MATLAB_class"] not in (b"char", b"cell") and not name.startswith("#"):
            yield Item(name, node.shape[::-1], partial(_matlab_array, node))


def _matlab_array(node: Any) -> np.ndarray:
    """MATLAB stores arrays transposed, and complex numbers as pairs."""
    array = node[()].T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _mat(file: Path, stack: ExitStack) -> Iterator[Item]:
    from scipy.io import matlab

    if matlab.matfile_version(str(file))[0] == 2:
        yield from _hdf5(file, stack)
        return

    def load(name: str, **options: bool) -> Any:
        return matlab.loadmat(str(file), variable_names=[name], **options)[name]

    def members(name: str, value: Any) -> Iterator[Item]:
        if isinstance(value, dict):
            for key, each in value.items():
                yield from members(f"{name}/{key}", each)
        elif isinstance(value, np.ndarray):
            yield from _fields(name, value)

    for name, shape, kind in matlab.whosmat(str(file)):
        if kind == "struct":
            yield from members(name, load(name, simplify_cells=True))
        elif kind in ("double", "single", "logical") or "int" in kind:
            yield Item(name, shape, partial(load, name))


def _tdms(file: Path, stack: ExitStack) -> Iterator[Item]:
    tdms = import_extra("nptdms", "formats").TdmsFile.open(stack.enter_context(file.open("rb")))
    for group in tdms.groups():
        for channel in group.channels():
            if len(channel) and channel.dtype.kind in _NUMERIC:
                unit = str(channel.properties.get("unit_string", ""))
                yield Item(f"{group.name}/{channel.name}", (len(channel),), channel.read_data, unit)


def _fits(file: Path, stack: ExitStack) -> Iterator[Item]:
    fits = import_extra("astropy.io.fits", "formats")
    for hdu in stack.enter_context(fits.open(file, memmap=False)):
        if hdu.is_image and hdu.shape:
            pictures = partial(map, hdu.section.__getitem__, range(hdu.shape[0]))
            yield Item(hdu.name, hdu.shape, partial(getattr, hdu, "data"), pictures=pictures)
        elif not hdu.is_image:
            check_array_size("the table", (hdu.size,), 1)
            yield from _fields(hdu.name, hdu.data)


def _tiff(file: Path, stack: ExitStack) -> Iterator[Item]:
    import tifffile

    tiff = stack.enter_context(tifffile.TiffFile(file))
    page, count = tiff.pages.first, len(tiff.pages)
    is_colour = page.axes.endswith("S") and page.shape[-1] in (3, 4)
    check_array_size("a picture", page.shape, 8)

    def pictures() -> Iterator[np.ndarray]:
        for each in tiff.pages:
            yield each.asarray()[..., :3] @ _LUMA if is_colour else each.asarray()

    if count > 1 and page.ndim == 2 + is_colour:
        yield Item(
            "", (count, *page.shape[:2]), lambda: np.stack(list(pictures())), pictures=pictures
        )
    elif is_colour:
        yield Item("", page.shape[:-1], lambda: next(pictures()))
    else:
        yield Item("", tiff.series[0].shape, tiff.series[0].asarray)


def _picture(file: Path, stack: ExitStack) -> Iterator[Item]:
    from PIL import Image

    image = stack.enter_context(Image.open(file, formats=("PNG", "BMP")))
    is_grey = image.mode in ("1", "L", "F") or image.mode.startswith("I")
    yield Item(
        "",
        image.size[::-1],
        lambda: np.asarray(image if is_grey else image.convert("RGB").convert("F")),
    )


FORMATS: dict[str, Callable[[Path, ExitStack], Iterator[Item]]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".tdms": _tdms,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs"), _hdf5),
    **dict.fromkeys((".fits", ".fit", ".fts"), _fits),
    **dict.fromkeys((".tif", ".tiff"), _tiff),
    **dict.fromkeys((".png", ".bmp"), _picture),
}
