"""Going through a result a part at a time."""

from collections.abc import Iterator

from phaseless.datasets._record import Frames, Source
from phaseless.datasets._tiling import tiling_in

_FRAMES_AT_A_TIME = 256


def parts_of(result: Source) -> Iterator[tuple[tuple[int, ...], Frames]]:
    """Some frames, or some rows of a camera's frame, and the first's (frame,) or (frame, y)."""
    if (tiling := tiling_in(result.attrs)) is None:
        for start in range(0, result.frames, _FRAMES_AT_A_TIME):
            yield (start,), result.read(start, min(start + _FRAMES_AT_A_TIME, result.frames))
        return
    height = result.read(0, 0)["status"].shape[1]
    for start, stop in tiling.spans(height, 0, result.frames * height):
        frame, top = divmod(start, height)
        yield (frame, top), result.read_tile(frame, slice(top, top + stop - start))


def place_of(first: tuple[int, ...], at: tuple[int, ...]) -> str:
    """The frame, and the camera's output if there is one, of an item in a part."""
    return (
        f"{first[0]}, output ({first[1] + at[0]}, {at[1]}),"
        if len(first) > 1
        else str(first[0] + at[0])
    )
