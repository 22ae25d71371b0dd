"""Saving and loading datasets and designs."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from phaseless._outputs import new_file
from phaseless.datasets._errors import InputError, about
from phaseless.datasets._limits import MAX_DOCUMENT_BYTES
from phaseless.datasets._record import Attrs
from phaseless.datasets.readers._arrays import read_array
from phaseless.datasets.readers._files import FilePath, read_text
from phaseless.datasets.store._place import Address
from phaseless.datasets.store._reader import read_record, reading
from phaseless.datasets.store._writer import write_record
from phaseless.instrument.masks import Design, Matrix
from phaseless.instrument.masks._stored import describe_design, restore_design

if TYPE_CHECKING:
    import xarray as xr


def save(
    data: xr.DataTree | xr.Dataset | Design, path: Address, *, overwrite: bool = False
) -> None:
    """Store a run, calibration or result as Zarr, or a design as a .json file.

    The masks of a `Matrix` go beside its .json file, as .masks.npy.
    """
    if isinstance(data, Design):
        if not is_design_file(path):
            raise InputError(f"{path}: a design is stored as JSON; end the name with .json")
        with new_file(path, overwrite=overwrite) as file:
            if isinstance(data, Matrix):
                with new_file(_masks_file(path), overwrite=overwrite) as masks:
                    np.save(masks, data._masks)
            file.write_text(json.dumps(describe_design(data), indent=2) + "\n")
    else:
        from phaseless.datasets._xarray import to_record

        write_record(path, to_record(data), overwrite=overwrite)


def load(path: Address, *, salvage: bool = False) -> Any:
    """Read what `save` wrote, checking every digest.

    A run comes back as an `xarray.DataTree`, a calibration or result as an `xarray.Dataset`, and
    a .json file as a design. Damage raises `DamagedDatasetError`; with `salvage`, it is warned of
    and the rest is returned.
    """
    if is_design_file(path):
        return load_design(path)
    from phaseless.datasets._xarray import to_dataset, to_tree

    record = read_record(path, salvage=salvage)
    return to_tree(record) if record.attrs["kind"] == "run" else to_dataset(record)


def verify(path: Address) -> Attrs:
    """Check every digest of a stored dataset, and raise `DamagedDatasetError` if one fails."""
    with reading(path) as reader:
        reader.verify()
        return {
            "kind": reader.attrs["kind"],
            "frames": reader.frames,
            "complete": reader.manifest.complete,
        }


def is_design_file(path: Address) -> bool:
    return os.fspath(path).lower().endswith(".json")


def load_design(path: FilePath) -> Design:
    with about(path):
        if not is_design_file(path):
            raise InputError(
                "a design is a .json file; make one with `phaseless plan`, which takes --masks"
            )
        try:
            description = json.loads(read_text(path, MAX_DOCUMENT_BYTES))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(
                f"not valid JSON ({error}); use a file from `phaseless plan`"
            ) from None
        return restore_design(description, lambda: read_array(_masks_file(path)))


def _masks_file(path: FilePath) -> Path:
    return Path(path).with_suffix(".masks.npy")
