"""The working copy against release 1.0.0, on the same readings of a bench with no fault."""

import time
from functools import partial

import numpy as np
import released
from harness import table, trials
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
FRAMES, ROUNDS = 100, 4


def measure(case):
    """The statuses, which intervals cover, and each frame's least time."""
    make, n, k, family, is_complex, photons = CASES[case]
    statuses, covered, times = [], [], []
    for seed, rng in trials(FRAMES):
        design, x = make(n, k, seed=seed), draw(family, n, k, rng, is_complex, 4096)
        decode = partial(pl.recover, design, *noisy(design.intensities(x), photons, rng))
        result, spans = decode(), []
        for _ in range(3):
            started = time.perf_counter()
            decode()
            spans.append(time.perf_counter() - started)
        times.append(min(spans))
        statuses.append(result.status)
        if result.status != "failed" and (same_support(result, x) or "tail" in family):
            truth = x.to_dense()[result.signal.indices]
            errors = result.signal.values * np.sign(np.vdot(result.signal.values, truth)) - truth
            covered += (np.abs(errors) < (1.73 if is_complex else 1.96) * result.stderr).tolist()
    return statuses, covered, times


def unchanged():
    body = []
    for case in CASES:
        ask = partial(released.call, "bench_release", f"measure({case!r})")
        rounds = [[ask(released=each) for each in (True, False)] for _ in range(ROUNDS)]
        old, new = (np.min([each[side][2] for each in rounds], axis=0).mean() for side in (0, 1))
        counts = [f"{each[0].count('ok')} / {each[0].count('approximate')}" for each in rounds[0]]
        cover = [f"{np.mean(each[1]):.1%}" for each in rounds[0]]
        body.append([case, *counts, *cover, f"{1e3 * new:.2f}", f"{new / old:.2f}"])
    heading = ["`ok` / `approximate`, 1.0.0", "now", "intervals cover, 1.0.0", "now"]
    return table(["case", *heading, "ms", "time over 1.0.0's"], body)


SECTIONS = (unchanged,)
