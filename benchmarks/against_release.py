"""The working copy against a release, in speed, in its manual and on its stores.

Usage: [RELEASE=1.0.0] python benchmarks/against_release.py [section ...]
"""

import itertools
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from contextlib import chdir, redirect_stdout
from functools import partial
from io import StringIO

import numpy as np
import released
from harness import ROOT, table, trials
from pages import run_page
from signals import draw, noisy, same_support

import phaseless as pl


def own_masks(n, k, seed):
    return pl.Matrix(np.exp(2j * np.pi * np.random.default_rng(seed).random((300, n))), k)


def anchored(n, k, seed):
    return pl.Prony(n, k, oversample=8, anchored=True)


# Name → design, n, k, family of the signal, whether it is complex, photons.
CASES = {
    "Fringe, planned": (pl.plan, 2**20, 100, "within 2:1", True, 1e4),
    "Fringe, small": (pl.Fringe, 2**12, 5, "within 2:1", True, 1e4),
    "Fringe, 100 photons": (pl.Fringe, 2**16, 20, "within 2:1", True, 100),
    "Fringe, with a tail": (pl.Fringe, 2**16, 20, "flat tail", True, 1e4),
    "Cphase": (pl.Cphase, 2**20, 100, "within 2:1", False, 1e4),
    "Cphase, with a tail": (pl.Cphase, 2**16, 20, "flat tail", False, 1e4),
    "Prony": (anchored, 2**10, 4, "within 2:1", True, 1e4),
    "Matrix": (own_masks, 256, 5, "within 2:1", True, 1e4),
}
if released.RELEASE != "1.0.0":
    CASES["Screens"] = (
        lambda n, k, seed: pl.Screens(n, 4, seed),
        256,
        256,
        "within 2:1",
        True,
        1e3,
    )
FRAMES, ROUNDS = 30, 2
PRESETS = ("photodiode", "slm-camera", "dmd-counter", "emccd")


def measure(case, is_stated):
    """The statuses, which intervals cover, and each frame's least time."""
    make, n, k, family, is_complex, photons = CASES[case]
    statuses, covered, times = [], [], []
    for seed, rng in trials(FRAMES):
        design, x = make(n, k, seed=seed), draw(family, n, k, rng, is_complex, 4096)
        readings = noisy(design.intensities(x), photons, rng)[: 1 + is_stated]
        decode = partial(pl.recover, design, *readings)
        result = decode()
        times.append(min(timeit.repeat(decode, number=1, repeat=3)))
        statuses.append(result.status)
        if result.status != "failed" and (same_support(result, x) or "tail" in family):
            truth = x.to_dense()[result.signal.indices]
            errors = result.signal.values * np.sign(np.vdot(result.signal.values, truth)) - truth
            covered += (np.abs(errors) < (1.73 if is_complex else 1.96) * result.stderr).tolist()
    return statuses, covered, times


def measure_all(is_stated):
    return {case: measure(case, is_stated) for case in CASES}


def camera_seconds():
    medium, bench = pl.Medium.random((32, 32), 256), pl.Instrument(photons=1e3)
    run = pl.simulate(pl.Screens(256, 4), medium, bench)
    return min(timeit.repeat(partial(pl.decode, run), number=1, repeat=4))


def in_turns(expression):
    """(round, side), with the release first."""
    ask = partial(released.call, "against_release", expression)
    return [[ask(released=each) for each in (True, False)] for _ in range(ROUNDS)]


def clean_frames(is_stated=True):
    body, measured = [], in_turns(f"measure_all({is_stated})")
    for case in CASES:
        rounds = [[side[case] for side in each] for each in measured]
        old, new = (np.min([each[side][2] for each in rounds], axis=0).mean() for side in (0, 1))
        counts = [f"{each[0].count('ok')} / {each[0].count('approximate')}" for each in rounds[0]]
        cover = [f"{np.mean(each[1]):.1%}" for each in rounds[0]]
        body.append([case, *counts, *cover, f"{1e3 * new:.2f}", f"{new / old:.2f}"])
    heading = ["`ok` / `approximate`, then", "now", "intervals cover, then", "now"]
    return table(["case", *heading, "ms", "time over the release's"], body)


def unstated_noise():
    return clean_frames(is_stated=False)


def clean_camera():
    old, new = np.min(in_turns("camera_seconds()"), axis=0)
    return f"{new:.2f} s, which is {new / old:.2f} times the release's"


def first_example(readme):
    return re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]


def seconds_with_no_cache(code, *, is_released):
    path = {"PYTHONPATH": str(released.released_package())} if is_released else {}
    with tempfile.TemporaryDirectory() as folder:
        started, settings = time.perf_counter(), os.environ | path | {"NUMBA_CACHE_DIR": folder}
        command = [sys.executable, "-c", code]
        subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
        return time.perf_counter() - started


def first_run():
    old = first_example(released.text("README.md"))
    cases = {
        "The release's first example, in the release": (old, True),
        "The same example now": (old, False),
        "Today's first example": (first_example((ROOT / "README.md").read_text()), False),
    }
    rounds = [
        [seconds_with_no_cache(code, is_released=side) for code, side in cases.values()]
        for _ in range(3)
    ]
    times = np.median(rounds, axis=0)
    body = [
        [case, f"{each:.1f}", f"{each / times[0]:.2f}"]
        for case, each in zip(cases, times, strict=True)
    ]
    return table(["program", "seconds", "over the first"], body)


def old_manual():
    """It stops at a block that fails."""
    blocks = 0
    for name in released.files("README.md", "docs/*.md", "examples/*.py"):
        text = released.text(name)
        with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
            blocks += run_page(f"```python\n{text}```" if name.endswith(".py") else text)
    return f"all {blocks}"


def write_stores(folder):
    """Called in the release. Returns the names of the runs, whose results lie beside them."""
    designs = [pl.Fringe(1024, 12), pl.plan(1024, 6, missing=0.02), pl.Cphase(1024, 6)]
    designs += [anchored(1024, 6, 0), own_masks(1024, 6, 0)]
    names = []
    for preset, (number, design) in itertools.product(PRESETS, enumerate(designs)):
        scene = pl.random_scene(1024, 6, complex_values=design.scheme != "cphase", seed=number)
        names.append(name := f"{folder}/{preset}-{number}")
        bench = pl.Instrument.preset(preset)
        pl.simulate_to(f"{name}.zarr", design, scene, bench, frames=5, shape=(32, 32))
        pl.decode_to(f"{name}-result.zarr", f"{name}.zarr")
    return names


def old_stores():
    with tempfile.TemporaryDirectory() as folder:
        names = released.call("against_release", f"write_stores({folder!r})", released=True)
        pairs = [(pl.load(f"{each}-result.zarr"), pl.decode(f"{each}.zarr")) for each in names]
    frames = [(old, new, at) for old, new in pairs for at in range(old.sizes["frame"])]
    statuses = Counter(tuple(each["status"].values[at] for each in pair) for *pair, at in frames)
    moves, alike = [], 0
    for old, new, at in frames:
        if old["status"].values[at] in ("ok", "approximate"):
            before, now = pl.signal_of(old, at), pl.signal_of(new, at)
            alike += np.array_equal(before.indices, now.indices)
            moves.append(pl.distance(before, now) / np.linalg.norm(old["stderr"][at]))
    body = [[f"`{old}` then, `{new}` now", count] for (old, new), count in sorted(statuses.items())]
    body += [
        ["of those vouched for then, the same entries", f"{alike} of {len(moves)}"],
        [
            "their change in error bars: median, largest",
            f"{np.median(moves):.2g}, {max(moves):.2g}",
        ],
    ]
    return table(["frames", "measured"], body)


SECTIONS = (clean_frames, unstated_noise, clean_camera, first_run, old_manual, old_stores)

if __name__ == "__main__":
    logging.getLogger("phaseless").setLevel(logging.ERROR)
    for section in SECTIONS:
        if section.__name__ in sys.argv or not sys.argv[1:]:
            print(f"## {section.__name__}, against {released.RELEASE}\n{section()}\n")
