"""The paper's Cphase profile, beside the tuned one."""

from functools import partial

from harness import power, table
from measures import bound_met, decode_seconds
from signals import FAMILIES

import phaseless as pl

PAPER = partial(pl.Cphase, profile="paper")


def accuracy():
    body = [[each, bound_met(PAPER, each, 2**20, 10, 100, tail_pixels=1024)] for each in FAMILIES]
    return table(["family", "meets the bound"], body)


def growth():
    body = []
    for n, k in [(2**10, 10), (2**20, 10), (2**40, 10), (2**20, 3), (2**20, 30), (2**20, 100)]:
        rows = [f"{scheme(n, k).rows:,}" for scheme in (PAPER, pl.Cphase)]
        times = [
            f"{1e3 * decode_seconds(scheme, n, k, count=3):,.1f}" for scheme in (PAPER, pl.Cphase)
        ]
        body.append([power(n), k, *rows, *times])
    return table(["n", "k", "rows: paper", "tuned", "decode (ms): paper", "tuned"], body)


SECTIONS = (accuracy, growth)
