"""Threads for frames. The kernels release the GIL, so threads use every core."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager

from threadpoolctl import threadpool_limits

from phaseless.datasets import checked_int

_MOST_WORKERS = 1024


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(workers: int | None) -> int:
    return all_cores() if workers is None else checked_int("workers", workers, 1, _MOST_WORKERS)


def single_threaded_algebra() -> AbstractContextManager[object]:
    """From now on, or for a `with` block. Threads within BLAS would change the last bits."""
    return threadpool_limits(1, "blas")


@contextmanager
def thread_pool(workers: int | None) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(worker_count(workers))
    with single_threaded_algebra():
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
