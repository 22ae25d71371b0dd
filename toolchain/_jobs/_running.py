"""Running work that is done frame by frame, into memory or into a store."""

from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from phaseless._jobs._progress import progress
from phaseless._jobs._workers import Workers, cluster_workers, local_workers
from phaseless.datasets import DamagedDatasetError, Frames, InputError, Record, check_array_size
from phaseless.datasets.store import Address, place_at, writing


class Job(Protocol):
    """Makes any range of frames on its own. `header` is the dataset with no frames yet."""

    verb: str
    header: Record
    frames: int
    chunk: int

    def compute(self, start: int, stop: int) -> Frames: ...


def run_in_memory(job: Job) -> Record:
    frames = {}
    for name, empty in job.header.read(0, 0).items():
        shape = (job.frames, *empty.shape[1:])
        check_array_size(f"{name!r}", shape, empty.itemsize, "write to a store instead")
        frames[name] = np.empty(shape, empty.dtype)
    with local_workers(job.compute, None) as workers:
        step = min(job.chunk, max(-(-job.frames // (4 * workers.size)), 1))
        for start, part in _chunks(job, 0, step, workers):
            for name, data in part.items():
                frames[name][start : start + len(data)] = data
    return job.header.with_frames(frames)


def run_to_store(
    job: Job,
    output: Address,
    *,
    overwrite: bool,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Workers only compute. This process alone writes, in order, so a lost worker loses nothing."""
    if workers is not None and scheduler is not None:
        raise InputError("a cluster has its own workers; give --workers or --scheduler, not both")
    pool = (
        cluster_workers(job.compute, scheduler)
        if scheduler
        else local_workers(job.compute, workers)
    )
    with (
        pool as crew,
        writing(
            output, job.header, job.frames, job.chunk, overwrite=overwrite, resume=resume
        ) as writer,
    ):
        first = writer.committed
        try:
            for _, part in _chunks(job, first, job.chunk, crew):
                writer.append(part)
        except DamagedDatasetError:
            if not first:
                place_at(output).remove()
            raise
        writer.finish()


def _chunks(job: Job, first: int, step: int, workers: Workers) -> Iterator[tuple[int, Frames]]:
    """Chunks in order. Only a few are under way at a time, so memory does not grow with frames."""
    if job.frames == first + 1:
        # A bar would have nothing to show, and takes a while to import.
        yield first, workers.submit(first, job.frames).result()
        return
    pending: deque[tuple[int, Any]] = deque()
    starts = iter(range(first, job.frames, step))
    with progress(job.verb, job.frames - first, "frames") as bar:
        while True:
            while len(pending) < 2 * workers.size and (start := next(starts, None)) is not None:
                pending.append((start, workers.submit(start, min(start + step, job.frames))))
            if not pending:
                return
            start, future = pending.popleft()
            yield start, future.result()
            bar.update(min(step, job.frames - start))
