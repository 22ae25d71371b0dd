"""Running a subkernel as its kernels do. Called from Python, it would run uncompiled."""

from functools import cache

import numba


@cache
def compiled(subkernel):
    return numba.njit(lambda *arguments: subkernel(*arguments))
