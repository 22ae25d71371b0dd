"""Fringe against dense Gaussian masks."""

import time

import numpy as np
from dense_solvers import copram, htp
from harness import FIRST_SEED, ROOT, seconds, table, trials
from matplotlib.figure import Figure
from signals import draw, noisy

import phaseless as pl
from phaseless.instrument.masks._design import operator_of

TRIALS, NEEDED = 20, 18
SIZES = ((256, 5), (1024, 10), (8192, 20), (16384, 30), (65536, 50))


def by_matrix(design, y, variance):
    return pl.recover(design, y, variance).signal


def published(solver):
    def solve(design, y, _):
        return pl.Sparse(
            design.n, *solver(operator_of(design).masks, np.sqrt(np.maximum(y, 0)), design.k)
        )

    return solve


SOLVERS = {"Matrix": by_matrix, "HTP": published(htp), "CoPRAM": published(copram)}
FRINGES = {"Fringe": False, "Fringe, tight": True}


def gaussian_design(n, k, rows):
    design = pl.Matrix(np.random.default_rng(FIRST_SEED).standard_normal((rows, n), np.float32), k)
    assert operator_of(
        design
    ).powers  # Depends on the masks alone, so it is not charged to a frame.
    return design


def attempt(solve, design, photons=None, give_up_after=TRIALS, family="gaussian"):
    """The time of each trial that succeeds."""
    times = []
    for number, (_, rng) in enumerate(trials(TRIALS)):
        if number - len(times) > give_up_after:
            break
        x = draw(family, design.n, design.k, rng)
        y = design.intensities(x)
        readings = noisy(y, photons, rng) if photons else (y, None)
        started = time.perf_counter()
        found = solve(design, *readings)
        spent = time.perf_counter() - started
        if photons and np.array_equal(found.indices, x.indices):
            times.append(spent)
        if not photons and pl.distance(found, x) < 1e-6 * np.linalg.norm(x.values):
            times.append(spent)
    return times


def needs(n, k):
    """Solver → (rows, seconds, bytes of masks), at the fewest rows at which it succeeds."""
    found, rows = {}, int(3 * k * np.log(n / k) ** (0.5 if n < 8192 else 1))
    while len(found) < len(SOLVERS):
        design = gaussian_design(n, k, rows)
        for name in SOLVERS.keys() - found.keys():
            times = attempt(SOLVERS[name], design, give_up_after=TRIALS - NEEDED)
            if len(times) >= NEEDED:
                found[name] = rows, float(np.median(times)), operator_of(design).masks.nbytes
        rows = int(rows * 1.2)
    fringes = {name: _fringe(pl.plan(n, k, None, tight=each)) for name, each in FRINGES.items()}
    return {**fringes, **{name: found[name] for name in SOLVERS}}


def _fringe(design):
    assert len(attempt(by_matrix, design)) >= NEEDED
    frames = [
        design.intensities(draw("gaussian", design.n, design.k, rng)) for _, rng in trials(TRIALS)
    ]
    times = [seconds(lambda y=y: pl.recover(design, y), 9) for y in frames]
    return design.rows, float(np.median(times)), 8 * design.rows


def draw_light(axes):
    n, k, levels = 8192, 20, [3, 10, 30, 100, 1000]
    planned = pl.plan(n, k, photons=100)
    # HTP and CoPRAM need many more rows for entries of like size.
    dense, taller = (gaussian_design(n, k, each * planned.rows) for each in (1, 4))
    for name, solve in {"Fringe": by_matrix, **SOLVERS}.items():
        design = {"Fringe": planned, "Matrix": dense}.get(name, taller)
        found = [len(attempt(solve, design, each, family="within 2:1")) for each in levels]
        axes.plot(levels, np.divide(found, TRIALS), "o-", label=f"{design.rows} rows")
    axes.legend()
    axes.set(xscale="log", xlabel="photons a reading", ylabel="every entry found")
    axes.set_title(f"n = {n}, k = {k}", fontsize=10)


def comparison():
    results = {size: needs(*size) for size in SIZES}
    figure = Figure(figsize=(13, 3.2), layout="constrained")
    *panels, light = figure.subplots(1, 4)
    labels = ("rows needed", "decode (s)", "masks and readings (bytes)")
    for column, (axes, label) in enumerate(zip(panels, labels, strict=True)):
        for name in results[SIZES[0]]:
            axes.loglog(
                [n for n, _ in SIZES], [results[s][name][column] for s in SIZES], "o-", label=name
            )
        axes.set(xlabel="n", ylabel=label)
    panels[0].legend()
    draw_light(light)
    figure.savefig(ROOT / "docs" / "dense.png", dpi=80)

    body = [
        [
            f"{n:,}",
            k,
            name,
            f"{rows:,}",
            f"{1e3 * spent:.3g}",
            f"{spent / each['Fringe'][1]:,.0f}",
            f"{size / 1e6:.3g}",
        ]
        for (n, k), each in results.items()
        for name, (rows, spent, size) in each.items()
    ]
    last = results[SIZES[-1]]
    rows, spent = (min(last[name][column] for name in SOLVERS) for column in (0, 1))
    behind = [
        size
        for size, each in results.items()
        if min(each[name][0] for name in SOLVERS) < each["Fringe, tight"][0]
    ]
    ahead = SIZES[SIZES.index(behind[-1]) + 1]
    return {
        "crossover": "between (n, k) = ({:,}, {}) and ({:,}, {})".format(*behind[-1], *ahead),
        "": table(["n", "k", "solver", "rows", "decode (ms)", "over Fringe's", "MB"], body),
        "headline": f"{last['Fringe'][0]:,} rows against {rows:,}, and "
        f"{spent / last['Fringe'][1]:,.0f} times as fast",
    }


SECTIONS = (comparison,)
