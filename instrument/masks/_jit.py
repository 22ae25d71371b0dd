"""The one way in which the package compiles a kernel."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Every liberty with floating point, but for assuming that there is no NaN or infinity.
_REORDERING = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache the code wherever there is room for it."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` that may reorder its sums, so as to vectorise."""
    return _compiled(function, fastmath=_REORDERING)


def inlined_kernel(function: Function) -> Function:
    """A `vector_kernel` that is copied into its callers, so that constant arguments fold away."""
    return _compiled(function, fastmath=_REORDERING, inline="always")


def _compiled(function: Function, **options: object) -> Function:
    compiler: Any = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return compiler(cache=True)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        _CompilationNotice.outlook = "set NUMBA_CACHE_DIR to a writable folder to keep them"
        return compiler()


def formula(function: Function) -> Function:
    """A plain function of numbers or arrays, which kernels may call as well."""
    return register_jitable(error_model="numpy")(function)


class _CompilationNotice(event.Listener):
    """Logs once that the wait has a reason."""

    given = False
    outlook = "later runs start at once"

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("phaseless"):
            self.given = True
            logging.getLogger("phaseless").warning(
                "Compiling kernels on their first use, which can take a minute; %s.", self.outlook
            )

    def on_end(self, ended: event.Event) -> None:
        """Nothing more needs saying."""


event.register("numba:compile", _CompilationNotice())
