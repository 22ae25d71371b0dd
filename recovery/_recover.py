"""The way in to every decoder."""

import importlib
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phaseless.datasets._errors import InputError
from phaseless.instrument.masks import Design
from phaseless.recovery._readings import Readings, prepare
from phaseless.recovery._shown import Shown, decode_as_shown
from phaseless.recovery._threads import thread_pool
from phaseless.recovery._verdict import Recovery, judge

# Scheme → module with `decode(design, readings) -> Fit` and `capacity(design) -> int`. One with
# a choice of methods lists them in `METHODS`. They are imported on first use: most load numba.
_DECODERS = {
    "cphase": "phaseless.recovery.cphase._decoder",
    "fringe": "phaseless.recovery.fringe._decoder",
    "matrix": "phaseless.recovery.dense._decoder",
    "prony": "phaseless.recovery.prony._decoder",
}


def recover(
    design: Design,
    y: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    saturated: ArrayLike | None = None,
    method: str | None = None,
) -> Recovery:
    """Recover x from the intensities `y` = |Φx|², up to a global sign or phase.

    `variance` is that of each reading, or one for all; without it, the noise is estimated. NaN in
    `y` is a missing reading. Where `saturated` is true, `y` is only a lower bound. `method` is for
    `Prony`: "esprit", the default, or "recurrence", the paper's O(k²) route.
    """
    checked_method(design, method)
    return recover_readings(design, prepare(design.rows, y, variance, saturated), method)


def recover_readings(
    design: Design, readings: Readings, method: str | None, shown: Shown | None = None
) -> Recovery:
    """`shown` describes a modulator that does not show the design's masks exactly."""
    decode = partial(_decoder(design).decode, design, **checked_method(design, method))
    fit = decode(readings) if shown is None else decode_as_shown(design, readings, decode, shown)
    return judge(design, readings, fit)


def recover_batch(
    design: Design, y: ArrayLike, variance: ArrayLike | None = None, *, workers: int | None = None
) -> list[Recovery]:
    """`recover` for each frame of `y` (frame, row), on all cores or on `workers` of them."""
    frames = np.asanyarray(y)
    if frames.ndim != 2:
        raise InputError(f"the readings have shape {frames.shape}; give them as (frame, row)")
    if variance is not None and np.shape(variance) not in ((), frames.shape[1:], frames.shape):
        raise InputError(f"the variance has shape {np.shape(variance)}; give it that of y")
    spreads = None if variance is None else np.broadcast_to(variance, frames.shape)

    def one(frame: int) -> Recovery:
        return recover(design, frames[frame], None if spreads is None else spreads[frame])

    with thread_pool(workers) as pool:
        return list(pool.map(one, range(len(frames))))


def checked_method(design: Design, method: str | None) -> dict[str, str]:
    """The decoder's keyword for a method that it has."""
    methods = getattr(_decoder(design), "METHODS", ())
    if method is not None and method not in methods:
        remedy = f"choose {' or '.join(methods)}" if methods else "leave the method out"
        raise InputError(f"{design.scheme} has no method {method!r}; {remedy}")
    return {} if method is None else {"method": method}


def capacity(design: Design) -> int:
    """The most entries that the design's decoder returns."""
    return min(_decoder(design).capacity(design), design.n)


def _decoder(design: Design) -> Any:
    if not isinstance(design, Design):
        raise InputError(f"a {type(design).__name__} is not a design; pass the design first")
    return _load(design.scheme)


@cache
def _load(scheme: str) -> Any:
    return importlib.import_module(_DECODERS[scheme])
