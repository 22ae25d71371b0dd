"""Threads for frames. The kernels release the GIL, so threads use every core."""

import os
from concurrent.futures import ThreadPoolExecutor

from phaseless.datasets._limits import checked_int

_MOST_WORKERS = 1024


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(workers: int | None) -> int:
    return all_cores() if workers is None else checked_int("workers", workers, 1, _MOST_WORKERS)


def thread_pool(workers: int | None) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(worker_count(workers))
