"""Fringe and its planner."""

import dataclasses
import math
from functools import partial

import numpy as np
from harness import in_parallel, power, seconds, status_table, table, trials
from measures import bound_met, cramer_rao, decode_seconds, outcome, spoiled
from signals import FAMILIES, draw, noisy, same_support

import phaseless as pl

TIGHT_TRIALS = 1000


def with_flat_tail(head, tail, rng):
    """With this share of the energy spread evenly over 4,096 other pixels, or over all."""
    if not tail:
        return head
    rest = np.setdiff1d(rng.choice(head.n, min(head.n, 4096), replace=False), head.indices)
    level = np.linalg.norm(head.values) * math.sqrt(tail / (1 - tail) / len(rest))
    return pl.Sparse(
        head.n, np.r_[head.indices, rest], np.r_[head.values, np.full(len(rest), level)]
    )


def finds_all(make_design, photons, count, spoil=None, tail=0.0):
    found = 0
    for seed, rng in trials(count):
        design = make_design(seed=seed)
        head = draw("within 2:1", design.n, design.k, rng, True)
        x = with_flat_tail(head, tail, rng)
        y, variance = noisy(design.intensities(x), photons, rng)
        result = pl.recover(design, spoil(y, rng) if spoil else y, variance)
        found += (
            np.isin(head.indices, result.signal.indices).all() if tail else same_support(result, x)
        )
    return f"{found}/{count}"


def planned():
    cases = [(2**20, 100, photons, 0, 1000) for photons in (1e4, 100)]
    cases += [(2**20, 100, photons, 0, 200) for photons in (1e6, 30, 10)]
    cases += [(2**20, 100, 1e4, tail, 200) for tail in (0.01, 0.3)]
    cases += [(2**10, 1, 1e4, 0, 500), (2**12, 3, 30, 0, 500), (2**16, 10, 1e4, 0, 500)]
    cases += [(2**8, 30, 1e3, 0, 500), (2**40, 100, 1e4, 0, 200), (2**30, 1000, 1e3, 0, 100)]
    body = []
    for n, k, photons, tail, count in cases:
        make = partial(pl.plan, n, k, photons, tail)
        found = finds_all(make, photons, count, tail=tail)
        body.append([power(n), k, f"{photons:,.0f}", tail, f"{make().rows:,}", found])
    return {
        "": table(["n", "k", "photons", "tail", "rows", "every entry found"], body),
        "headline": f"{body[0][4]} masks at 10⁴ photons a reading, and {body[1][4]} at 100",
    }


def tight_cell(n, k, conditions):
    """Its rows, the released plan's, and the share of frames that are right and vouched for."""
    photons, tail, missing = conditions
    tight, found = pl.plan(n, k, photons, tail, missing=missing, tight=True), 0
    for seed, rng in trials(TIGHT_TRIALS, 10_000):
        design = dataclasses.replace(tight, seed=seed)
        head = draw("within 2:1", n, k, rng, is_complex=bool(seed % 2))
        y = design.intensities(with_flat_tail(head, tail, rng))
        y, variance = noisy(y, photons, rng) if photons else (y, None)
        result = pl.recover(design, np.where(rng.random(len(y)) < missing, np.nan, y), variance)
        has_all = np.isin(head.indices, result.signal.indices).all()
        is_right = has_all if tail else same_support(result, head)
        found += is_right and result.status in ("ok", "approximate")
    return tight.rows, pl.plan(n, k, photons, tail, missing=missing).rows, found / TIGHT_TRIALS


def tight():
    sizes = [(2**7, 3), (2**9, 14), (2**10, 5), (2**10, 10), (2**11, 2), (2**12, 8), (2**13, 22)]
    sizes += [(2**16, 6), (2**18, 16), (2**20, 40), (2**32, 10)]
    lights = {
        "no noise": (None, 0, 0),
        "10⁴ photons": (1e4, 0, 0),
        "500": (500, 0, 0),
        "30": (30, 0, 0),
        "10⁴, 2% in a tail": (1e4, 0.02, 0),
        "10⁴, 2% missing": (1e4, 0, 0.02),
    }
    cases = [(*size, each) for size in sizes for each in lights.values()]
    cells = np.reshape(in_parallel(tight_cell, *zip(*cases, strict=True)), (len(sizes), -1, 3))
    body = [
        [power(n), k, *(f"{rows:,.0f} of {old:,.0f}; {found:.1%}" for rows, old, found in row)]
        for (n, k), row in zip(sizes, cells, strict=True)
    ]
    (rows, old, _), found = cells[sizes.index((2**10, 5)), 1], cells[..., 2]
    return {
        "": table(["n", "k", *lights], body),
        "success": f"{found.mean():.2%} in all, and {found.min():.1%} in the worst cell",
        "headline": f"5 among 1,024 take {rows:.0f} with `tight=True`, and {old:.0f} without",
    }


def accuracy():
    sizes = [(2**16, 20, 300), (2**20, 100, 100)]
    heading = [f"{power(n)}, {k}, {kind}" for n, k, _ in sizes for kind in ("real", "complex")]
    budget = [
        f"{pl.Fringe(n, k).rows / (k * math.log2(n / k)):.2f}" for n, k, _ in sizes for _ in "rc"
    ]
    body = [
        [
            family,
            *(
                bound_met(pl.Fringe, family, *size, is_complex=c)
                for size in sizes
                for c in (False, True)
            ),
        ]
        for family in FAMILIES
    ]
    return table(["n, k, signal", *heading], [["rows over k·log₂(n/k)", *budget], *body])


def scaling():
    cases = [(2**20, 100), (2**40, 100), (2**30, 100), (2**30, 10_000)]
    times = [decode_seconds(pl.plan, n, k, photons=1e4, is_complex=True, count=9) for n, k in cases]
    body = [
        [
            power(n),
            f"{k:,}",
            f"{pl.plan(n, k).rows:,}",
            f"{1e3 * time:.2f}",
            f"{time / times[row & 2]:.2f}",
        ]
        for row, ((n, k), time) in enumerate(zip(cases, times, strict=True))
    ]
    return table(["n", "k", "rows", "decode (ms)", "over the first of its pair"], body)


def batch():
    design, (_, rng) = pl.Fringe(2**20, 100), next(trials(1))
    y = design.intensities(draw("within 2:1", design.n, design.k, rng, True))
    frames = noisy(np.tile(y, (400, 1)), 1e4, rng)
    one, two = (seconds(partial(pl.recover_batch, design, *frames, workers=w), 3) for w in (1, 2))
    return f"{one / two:.2f}"


def errors():
    body = []
    for n, k, photons in [(2**20, 100, 1e4), (2**20, 100, 100), (2**16, 20, 1e4), (2**12, 5, 1e3)]:
        squared, bound, covered = 0.0, 0.0, []
        for seed, rng in trials(min(10_000 // k, 1000)):
            design, x = pl.plan(n, k, photons, seed=seed), draw("within 2:1", n, k, rng, True)
            result = pl.recover(design, *noisy(design.intensities(x), photons, rng))
            squared += pl.distance(result.signal, x) ** 2
            bound += cramer_rao(design, x, photons)
            if same_support(result, x):
                turn = np.sign(np.vdot(result.signal.values, x.values))
                covered += list(
                    np.abs(result.signal.values * turn - x.values) < 1.73 * result.stderr
                )
        body.append(
            [power(n), k, f"{photons:,.0f}", f"{squared / bound:.3f}", f"{np.mean(covered):.1%}"]
        )
    return table(["n", "k", "photons", "squared error / bound", "95% intervals cover"], body)


def honesty():
    n, k, families = 2**16, 20, ("gaussian", "equal", "within 2:1", "geometric", "fewer")
    starved = partial(pl.Fringe, repetitions=3, buckets=8, base=64, checks=1)
    cases = {
        "planned for 10⁴ photons, given 1 to 1,000": (pl.plan, k, (0, 3)),
        "default, 0.1 to 100 photons": (pl.Fringe, k, (-1, 2)),
        "one entry too many": (pl.plan, k + 1, (1, 5)),
        "5k entries": (pl.Fringe, 5 * k, (0, 5)),
        "too few buckets": (starved, k, (2, 7)),
    }
    outcomes = {
        case: [
            outcome(
                make(n, k, seed=seed),
                draw(families[seed % 5], n, entries, rng, True),
                10 ** rng.uniform(*light),
                rng,
            )
            for seed, rng in trials(500, 500 * number)
        ]
        for number, (case, (make, entries, light)) in enumerate(cases.items())
    }
    return status_table("case", outcomes)


def damaged():
    body = [
        [
            name,
            f"{make(n, k).rows:,}",
            power(n),
            k,
            finds_all(partial(make, n, k), 1e4, 300, spoiled),
        ]
        for name, make, n, k in [
            ("default", pl.Fringe, 2**20, 100),
            ("default", pl.Fringe, 2**16, 20),
            ("planned", pl.plan, 2**20, 100),
            ("planned with `missing=0.025`", partial(pl.plan, missing=0.025), 2**20, 100),
        ]
    ]
    return table(["design", "rows", "n", "k", "every entry found"], body)


SECTIONS = (planned, tight, accuracy, scaling, batch, errors, honesty, damaged)
