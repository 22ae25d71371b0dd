"""Reading a result dataset."""

import warnings

import numpy as np

from phaseless._workflows._designs import basis_of
from phaseless.datasets import (
    Frames,
    InputError,
    PhaselessWarning,
    Source,
    check_array_size,
    checked_int,
    parts_of,
    tiling_in,
)
from phaseless.datasets.store import Data, opened
from phaseless.instrument.masks import Angles, Modes, Sparse, field_in


class Entries:
    """Turns the entries in parts of one result into fields."""

    def __init__(self, result: Source) -> None:
        self.basis, self._n = basis_of(result), result.attrs["design"]["n"]
        self._unknowns = self.basis.count if isinstance(self.basis, Modes) else self._n

    def signal(self, frame: Frames) -> Sparse:
        used = frame["index"] >= 0
        return Sparse(self._unknowns, frame["index"][used], frame["value"][used])

    def fields(self, part: Frames) -> np.ndarray:
        """(…, pixel), for any frames or outputs."""
        values = part["value"]
        check_array_size("the fields", (*values.shape[:-1], self._n), values.itemsize)
        if isinstance(self.basis, Angles):
            fields = np.empty((*values.shape[:-1], self._n), values.dtype)
            for at in np.ndindex(values.shape[:-1]):
                fields[at] = field_in(self.basis, part["index"][at], values[at], part["angle"][at])
            return fields
        if "index" in part:
            values = np.zeros((*values.shape[:-1], self._unknowns + 1), values.dtype)
            # The padding's index −1 lands in the spare last place.
            np.put_along_axis(values, part["index"], part["value"], axis=-1)
            values = values[..., :-1]
        if self.basis is None:
            return values
        return field_in(self.basis, np.arange(self._unknowns), values, None).astype(values.dtype)


def signal_of(result: Data, frame: int = 0) -> Sparse:
    """One frame's entries: pixels, or those of the design's basis. `field_of` gives a picture."""
    with opened(result, "result") as source:
        if "tiling" in source.attrs:
            raise InputError("a camera's result has a signal for each output; use field_of")
        found = _frame(source, frame)
        _warn_of(found["status"])
        return Entries(source).signal(found)


def field_of(result: Data, frame: int = 0) -> np.ndarray:
    """One frame's field on the mask's pixels: (*camera shape, *scene shape).

    Each output has a global phase of its own. One that is `failed` or `ambiguous` gives the
    decoder's best attempt, with a warning.
    """
    with opened(result, "result") as source:
        frame, attrs, entries = _checked_frame(source, frame), source.attrs, Entries(source)
        if not (tiling := tiling_in(attrs)):
            _warn_of((found := _frame(source, frame))["status"])
            return entries.fields(found).reshape(attrs["scene_shape"])
        values = source.read(0, 0)["value"]
        shape = (*values.shape[1:3], attrs["design"]["n"])
        check_array_size("the fields", shape, values.itemsize, "open the result lazily with xarray")
        fields, statuses = np.zeros(shape, values.dtype), []
        for start, stop in tiling.spans(len(fields), 0, len(fields)):
            tile = source.read_tile(frame, slice(start, stop))
            fields[start:stop] = entries.fields(tile)
            statuses.append(tile["status"])
        _warn_of(np.concatenate(statuses))
        is_line = len(attrs["camera_shape"]) == 1
        return fields.reshape(*((-1,) if is_line else shape[:2]), *attrs["scene_shape"])


def effects_of(result: Source, parts: list[np.ndarray] | None = None) -> dict[str, np.ndarray]:
    """Each effect's sizes, in the frames or outputs where it was found.

    A caller that has read the result already gives the `effects` of its `parts`.
    """
    header = result.header()
    if "effect" not in header or not result.frames:
        return {}
    parts = parts or [part["effects"] for _, part in parts_of(result)]
    sizes = np.vstack([each.reshape(-1, len(header["effect"])) for each in parts])
    found = zip(header["effect"], sizes.T, ~np.isnan(sizes.T), strict=True)
    return {str(name): each[is_found] for name, each, is_found in found if is_found.any()}


def _warn_of(statuses: np.ndarray) -> None:
    if count := np.isin(statuses, ("failed", "ambiguous")).sum():
        which = (
            f"{count:,} of {np.size(statuses):,} outputs are"
            if np.ndim(statuses)
            else "this frame is"
        )
        warnings.warn(
            f"{which} failed or ambiguous, and may be wholly wrong; the result's status and "
            "message say why",
            PhaselessWarning,
            stacklevel=3,
        )


def _checked_frame(source: Source, frame: int) -> int:
    return checked_int("frame", frame, 0, source.frames - 1)


def _frame(source: Source, frame: int) -> Frames:
    frame = _checked_frame(source, frame)
    return {name: data[0] for name, data in source.read(frame, frame + 1).items()}
