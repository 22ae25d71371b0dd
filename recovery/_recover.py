"""The way in to every decoder."""

import importlib
from typing import Any

from numpy.typing import ArrayLike

from phaseless.datasets._errors import InputError
from phaseless.instrument.masks import Design
from phaseless.recovery._readings import prepare
from phaseless.recovery._verdict import Recovery, judge

# Scheme → module with `decode(design, readings) -> Fit` and `capacity(design) -> int`. One with
# a choice of methods lists them in `METHODS`. They are imported on first use: most load numba.
_DECODERS = {
    "cphase": "phaseless.recovery.cphase._decoder",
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
    decoder = _decoder(design)
    options = checked_method(design, method)
    readings = prepare(design.rows, y, variance, saturated)
    return judge(design, readings, decoder.decode(design, readings, **options))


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
    return importlib.import_module(_DECODERS[design.scheme])
