"""How a camera's dataset is cut up, so that writing by mask and reading by pixel both stream.

A frame is a sequence of *steps*, which are written in order: the pictures of a run, or the camera's
rows in a result. A run's pictures are also cut into *bands* of whole rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

from phaseless.datasets._limits import MAX_ROWS, checked_int
from phaseless.datasets._record import Attrs

# Values in the pictures that a writer holds, and readings in the band that a decoder holds.
_HELD_VALUES, _BAND_READINGS = 2**23, 2**21
_MOST_PICTURES = 512


class Tiling(NamedTuple):
    chunk: int
    """Steps in one file."""
    band: int = 0
    """The camera's rows in one file; 0 if steps are not cut."""

    def bands(self, height: int) -> list[slice]:
        return [slice(top, top + self.band) for top in range(0, height, self.band)]

    def spans(self, steps: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Ranges of steps, counted through all frames of `steps` steps, that lie in one file."""
        while start < stop:
            step = start % steps
            end = min(start - step + min((step // self.chunk + 1) * self.chunk, steps), stop)
            yield start, end
            start = end


def run_tiling(rows: int, height: int, width: int) -> Tiling:
    pictures = min(max(_HELD_VALUES // (height * width), 1), _MOST_PICTURES, rows)
    return Tiling(pictures, min(max(_BAND_READINGS // (rows * width), 1), height))


def tiling_in(attrs: Attrs) -> Tiling | None:
    if "tiling" not in attrs:
        return None
    sizes = attrs["tiling"] if isinstance(attrs["tiling"], dict) else {}
    return Tiling(
        checked_int("the tiling's chunk", sizes.get("chunk"), 1, MAX_ROWS),
        checked_int("the tiling's band", sizes.get("band"), 0, MAX_ROWS),
    )
