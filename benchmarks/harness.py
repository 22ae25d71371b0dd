"""What the benchmarks share: seeds, timing and tables."""

import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("PHASELESS_DATA", ROOT.parent / "shared" / "data"))
STATUSES = ("ok", "approximate", "ambiguous", "failed")
# Constants were tuned on seeds below this one, and figures are reported on seeds from it on.
FIRST_SEED = 2_000_000


class NoDataError(Exception):
    """A benchmark's public data is not on this machine."""


def data(folder):
    """A folder of public data. None of it is in the repository."""
    if not (DATA / folder).is_dir():
        raise NoDataError(
            f'{DATA / folder} is absent. "Real data" in docs/benchmarks.md says where it comes '
            "from; PHASELESS_DATA names another place for it"
        )
    return DATA / folder


def in_parallel(function, *arguments):
    """`map` on all cores, with one BLAS thread to each."""
    with ProcessPoolExecutor(initializer=partial(threadpool_limits, 1)) as pool:
        return list(pool.map(function, *arguments))


def trials(count, offset=0):
    """Seeds for designs, each with a generator for the signal and the noise."""
    for seed in range(FIRST_SEED + offset, FIRST_SEED + offset + count):
        yield seed, np.random.default_rng(seed)


def seconds(work, repeats=5):
    """The median time of `work`, after one call that warms it up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def peak_megabytes(code):
    """The peak resident memory of a fresh Python process that runs `code` (Linux)."""
    report = "print(*[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"],
        cwd=ROOT / "benchmarks",
        capture_output=True,
        text=True,
        check=True,
    )
    return int(done.stdout.split()[-1]) / 1024


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def tally(counts):
    """Statuses and how often each came, as the text of a cell."""
    return ", ".join(f"{count} `{status}`" for status, count in counts.items())


def status_table(label, outcomes):
    """`outcomes` maps each case to its (status, wrong) pairs."""
    outcomes = {**outcomes, "**all**": [each for case in outcomes.values() for each in case]}
    rows = []
    for case, pairs in outcomes.items():
        counts = Counter(status for status, _ in pairs)
        wrong = sum(status == "ok" and wrong for status, wrong in pairs)
        rows.append([case, f"{len(pairs):,}", *(counts[each] for each in STATUSES), wrong])
    return table([label, "trials", *STATUSES, "wrong and `ok`"], rows)


def power(n):
    return f"2^{n.bit_length() - 1}"


def peak_megabytes_together(code):
    """The same for the process and its children, summed, and sampled 10 times a second."""
    import psutil

    process, peak = psutil.Popen([sys.executable, "-c", code], cwd=ROOT / "benchmarks"), 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.1)
    assert not process.returncode
    return peak / 2**20
