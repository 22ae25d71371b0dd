"""A design's masks as files for a modulator, and those files through the optics."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from phaseless._jobs import progress
from phaseless._workflows._provenance import provenance
from phaseless.calibration import Calibration, straightening_levels
from phaseless.datasets import (
    MAX_DOCUMENT_BYTES,
    Attrs,
    InputError,
    about,
    check_array_size,
    checked_int,
    checked_shape,
)
from phaseless.datasets.readers import FilePath, read_array, read_text
from phaseless.datasets.store import Data, new_folder, whole
from phaseless.instrument import Hologram, Instrument, checked_hologram
from phaseless.instrument.masks import (
    BLOCK_ENTRIES,
    FINEST_LEVELS,
    Design,
    Encoding,
    Sparse,
    as_sparse,
    describe_design,
    grid_of,
    operator_of,
    scene_shape_of,
)

MANIFEST = "manifest.json"
FORMATS = ("png", "bmp", "tiff", "npy")
# Before compression.
MAX_EXPORT_BYTES = 2**34
MAX_EXPORT_FILES = 500_000


def export_masks(
    design: Design,
    folder: FilePath,
    *,
    encoding: Encoding = "double-phase",
    file_format: Literal["png", "bmp", "tiff", "npy"] = "png",
    shape: tuple[int, int] | None = None,
    superpixel: int | None = None,
    levels: int = 256,
    calibration: Data | None = None,
    rows: tuple[int, int] | None = None,
    overwrite: bool = False,
) -> Attrs:
    """Write a file for each mask, and a manifest of their order, which is returned.

    "double-phase" gives phase `levels` for a phase modulator, through the look-up table of a
    `calibration` if there is one. "lee" gives mirrors that are off (0) and on (255). `shape` is the
    scene's, and `rows` a (start, stop) range of the masks.
    """
    description = describe_design(design)
    hologram = checked_hologram(encoding, superpixel, _checked_levels(file_format, levels))
    grid = scene_shape_of(design, shape, None if shape else _squarest(design.n))
    grid = [*grid_of(grid)] if design.basis else grid
    if len(grid) != 2:
        raise InputError(f"the shape is {tuple(grid)}; give a height and a width")
    start = checked_int("the first row", rows[0] if rows else 0, 0, design.rows - 1)
    stop = checked_int("the end row", rows[1] if rows else design.rows, start + 1, design.rows)
    table = _output_levels(hologram, calibration)
    _check_size(stop - start, design.n * hologram.superpixel**2, table.itemsize, Path(folder))
    scale = operator_of(design).peak()
    names = [f"mask-{row:0{len(str(design.rows))}d}.{file_format}" for row in range(start, stop)]
    manifest = {
        "kind": "masks",
        "design": description,
        "scene_shape": grid,
        **vars(hologram),
        "carrier_cycles_per_pixel": list(hologram.carrier),
        "phase_corrected": calibration is not None,
        "mask_scale": scale,
        "first_row": start,
        "provenance": provenance(),
        "files": names,
    }
    with (
        new_folder(folder, _is_an_export, overwrite=overwrite) as draft,
        progress("exporting", len(names), "masks") as bar,
    ):
        for name, mask in zip(names, _masks(design, start, stop), strict=True):
            _write(draft / name, table[hologram.encode(mask.reshape(grid) / scale)])
            bar.update()
        (draft / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")
    return manifest


def propagate(
    folder: FilePath, x: ArrayLike | Sparse, instrument: Instrument | None = None
) -> np.ndarray:
    """The noise-free readings of a scene through exported patterns, one for each file.

    It uses the instrument's optics, and its modulator's phase response and leakage.
    """
    instrument = instrument or Instrument()
    with about(folder):
        manifest, scene = _read_manifest(Path(folder)), as_sparse(x).to_dense()
        scene = scene.reshape(checked_shape(manifest["scene_shape"], scene.size))
    hologram = Hologram(manifest["encoding"], manifest["superpixel"], manifest["levels"])
    readings = np.empty(len(manifest["files"]))
    for row, name in enumerate(progress("propagating", len(readings), "masks", manifest["files"])):
        readings[row] = hologram.read(read_array(Path(folder) / name), scene, instrument)
    return readings * manifest["mask_scale"] ** 2


def _checked_levels(file_format: str, levels: int) -> int:
    if file_format not in FORMATS:
        raise InputError(f"{file_format!r} is unknown; choose one of {', '.join(FORMATS)}")
    most = 256 if file_format == "bmp" else FINEST_LEVELS
    return checked_int(f"levels, for {file_format},", levels, 2, most)


def _squarest(n: int) -> tuple[int, int]:
    check_array_size("one mask", (n,), 16, "choose a smaller n")
    height = next(each for each in range(math.isqrt(n), 0, -1) if n % each == 0)
    return height, n // height


def _output_levels(hologram: Hologram, calibration: Data | None) -> np.ndarray:
    """The number that is written for each level that the hologram asks for."""
    if hologram.encoding == "lee":
        if calibration is not None:
            raise InputError("mirrors have no phase response; leave the calibration out")
        return np.array([0, 255], np.uint8)
    table = np.arange(hologram.levels)
    if calibration is not None:
        measured = Calibration.from_record(whole(calibration, "calibration"))
        table = straightening_levels(measured, hologram.levels)
    return table.astype(np.uint8 if hologram.levels <= 256 else np.uint16)


def _check_size(files: int, pixels: int, itemsize: int, folder: Path) -> None:
    check_array_size("one pattern", (pixels,), 32, "choose a smaller superpixel or n")
    size = files * pixels * itemsize
    if size > MAX_EXPORT_BYTES or files > MAX_EXPORT_FILES:
        raise InputError(
            f"{files:,} files of {size / 2**30:,.1f} GiB in all are past the limits of "
            f"{MAX_EXPORT_FILES:,} files and {MAX_EXPORT_BYTES // 2**30} GiB; export a range of "
            "rows at a time, or choose a smaller superpixel"
        )
    existing = next(each for each in folder.resolve().parents if each.exists())
    if size > shutil.disk_usage(existing).free:
        raise InputError(f"{folder}: the disk may not hold {size / 2**30:,.1f} GiB; make room")


def _masks(design: Design, start: int, stop: int) -> Iterator[np.ndarray]:
    step = max(4 * BLOCK_ENTRIES // design.n, 1)
    for first in range(start, stop, step):
        yield from design.masks(first, min(first + step, stop))


def _write(file: Path, pixels: np.ndarray) -> None:
    from PIL import Image

    if file.suffix == ".npy":
        np.save(file, pixels)
    else:
        Image.fromarray(pixels).save(file, compress_level=1)


def _read_manifest(folder: Path) -> Attrs:
    try:
        manifest = json.loads(read_text(folder / MANIFEST, 2 * MAX_DOCUMENT_BYTES))
        if manifest["kind"] == "masks" and all(
            Path(each).name == each for each in manifest["files"]
        ):
            return manifest
    except (ValueError, LookupError, TypeError):
        pass
    raise InputError(f"has no valid {MANIFEST}; give a folder from `phaseless masks`")


def _is_an_export(folder: Path) -> bool:
    try:
        return {each.name for each in folder.iterdir()} <= {
            MANIFEST,
            *_read_manifest(folder)["files"],
        }
    except InputError:
        return False
