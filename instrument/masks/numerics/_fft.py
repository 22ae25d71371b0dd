"""Every FFT of the package, on reused pyFFTW plans."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

# A plan owns two buffers of its size, so only a few are kept.
_PLANS = 4


def fft(array: np.ndarray, *, axes: tuple[int, ...] = (-1,), inverse: bool = False) -> np.ndarray:
    """The discrete Fourier transform with NumPy's signs and scaling."""
    plan = _plan(threading.get_ident(), array.shape, axes, inverse)
    plan.input_array[...] = array
    # The plan will write its next result into the same buffer.
    return plan().copy()


@lru_cache(_PLANS)
def _plan(thread: int, shape: tuple[int, ...], axes: tuple[int, ...], inverse: bool) -> Any:
    """One plan for each thread. It is estimated, not timed, so that results repeat to the bit."""
    import pyfftw

    buffers = [pyfftw.empty_aligned(shape, np.complex128) for _ in range(2)]
    direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
    return pyfftw.FFTW(*buffers, axes=axes, direction=direction, flags=("FFTW_ESTIMATE",))


def planned_fft(source: np.ndarray, target: np.ndarray, *, inverse: bool = False) -> Any:
    """A plan along the last axis, to `execute`. It keeps the source, and does not normalise."""
    import pyfftw

    direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
    return pyfftw.FFTW(source, target, direction=direction, flags=("FFTW_ESTIMATE",))


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a boundary of the widest vector register."""
    import pyfftw

    return pyfftw.zeros_aligned(shape, dtype, n=64)
