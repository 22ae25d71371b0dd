"""The tuned Cphase profile."""

import math

import numpy as np
from harness import peak_megabytes, power, status_table, table, trials
from measures import bound_met, decode_seconds, outcome
from signals import FAMILIES, draw

import phaseless as pl


def rows():
    lengths, sparsities = (2**10, 2**16, 2**20, 2**30, 2**40), (10, 100, 1000)
    body = [
        [k, *(f"{pl.Cphase(n, k).rows / (k * math.log2(n)):.1f}" for n in lengths)]
        for k in sparsities
    ]
    return table(["k", *(f"n = {power(n)}" for n in lengths)], body)


def accuracy():
    body = [
        [
            each,
            bound_met(pl.Cphase, each, 2**16, 20, 300, offset=1000),
            bound_met(pl.Cphase, each, 2**20, 100, 200, offset=1000),
        ]
        for each in FAMILIES
    ]
    return table(["family", "n = 2^16, k = 20", "n = 2^20, k = 100"], body)


def scaling():
    cases = [(2**20, 100), (2**40, 100), (2**20, 1000), (2**40, 1000)]
    # In turns, so that a slow spell of the machine touches every case.
    rounds = [[decode_seconds(pl.Cphase, n, k) for n, k in cases] for _ in range(3)]
    times = np.median(rounds, axis=0)
    body = []
    for (n, k), time in zip(cases, times, strict=True):
        memory = peak_megabytes(
            f"import measures, phaseless; measures.decode_seconds(phaseless.Cphase, {n}, {k})"
        )
        body.append([power(n), k, f"{1e3 * time:.1f}", f"{time / times[0]:.2f}", f"{memory:.0f}"])
    return table(["n", "k", "decode (ms)", "over the first row", "process (MB)"], body)


def honesty():
    n, k, families = 2**16, 20, ("gaussian", "equal", "within 2:1", "geometric", "fewer")
    cases = {
        f"{photons:g} photons": (k, photons) for photons in (1e6, 1e4, 100, 10, 3, 1, 0.3, 0.01)
    }
    cases |= {f"5k entries, {photons:g} photons": (5 * k, photons) for photons in (1e4, 10, 1)}
    outcomes = {}
    for number, (case, (entries, photons)) in enumerate(cases.items()):
        outcomes[case] = [
            outcome(
                pl.Cphase(n, k, seed=seed), draw(families[seed % 5], n, entries, rng), photons, rng
            )
            for seed, rng in trials(200, 200 * number)
        ]
    return status_table("case", outcomes)


SECTIONS = (rows, accuracy, scaling, honesty)
