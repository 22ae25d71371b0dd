"""The way in to every decoder."""

import importlib
from typing import Any

from numpy.typing import ArrayLike

from phaseless.datasets._errors import InputError
from phaseless.instrument.masks import Design
from phaseless.recovery._readings import prepare
from phaseless.recovery._verdict import Recovery, judge

# Scheme → module with `decode(design, readings) -> Fit` and `capacity(design) -> int`. They are
# imported on first use, because most load numba.
_DECODERS = {
    "cphase": "phaseless.recovery.cphase._decoder",
}


def recover(
    design: Design,
    y: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    saturated: ArrayLike | None = None,
) -> Recovery:
    """Recover x from the intensities `y` = |Φx|², up to a global sign or phase.

    `variance` is that of each reading, or one for all; without it, the noise is estimated. NaN in
    `y` is a missing reading. Where `saturated` is true, `y` is only a lower bound.
    """
    decoder = _decoder(design)
    readings = prepare(design.rows, y, variance, saturated)
    return judge(design, readings, decoder.decode(design, readings))


def capacity(design: Design) -> int:
    """The most entries that the design's decoder returns."""
    return min(_decoder(design).capacity(design), design.n)


def _decoder(design: Design) -> Any:
    if not isinstance(design, Design):
        raise InputError(f"a {type(design).__name__} is not a design; pass the design first")
    return importlib.import_module(_DECODERS[design.scheme])
