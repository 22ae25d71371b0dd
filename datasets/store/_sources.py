"""Opening a dataset that was given either as an xarray object or as the address of a store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

from phaseless.datasets._record import Record, Source
from phaseless.datasets._schema import Kind, check_kind
from phaseless.datasets.store._opening import reading

if TYPE_CHECKING:
    import xarray as xr

Data: TypeAlias = "xr.DataTree | xr.Dataset | str | os.PathLike[str]"


@contextmanager
def opened(data: Data, kind: Kind | None = None, *, salvage: bool = False) -> Iterator[Source]:
    """A dataset of the wanted kind. A store's groups are read only when asked for."""
    if isinstance(data, str | os.PathLike):
        with reading(data, salvage=salvage) as reader:
            check_kind(reader.attrs, kind)
            yield reader
    else:
        from phaseless.datasets._xarray import to_record

        record = to_record(data)
        check_kind(record.attrs, kind)
        yield record


def whole(data: Data, kind: Kind | None = None) -> Record:
    with opened(data, kind) as source:
        return source.header().with_frames(source.read(0, source.frames))
