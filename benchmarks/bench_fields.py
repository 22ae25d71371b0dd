"""Dense fields: Screens, your own masks, and cameras."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import peers
import tifffile
from fields import KINDS, fibre, fidelity, field
from harness import peak_megabytes, peak_megabytes_together, table, tally, trials
from measures import cramer_rao
from signals import noisy
from threadpoolctl import threadpool_limits

import phaseless as pl

N = 1024


def read(design, fields, photons, rng, read_noise_e=3.0):
    pairs = [noisy(design.intensities(each), photons, rng, read_noise_e) for each in fields]
    return tuple(map(np.array, zip(*pairs, strict=True)))


def accuracy():
    body = []
    for number, (photons, read_noise_e) in enumerate([(1000, 3.0), (30, 0.0), (30, 3.0)]):
        for kind in KINDS:
            seed, rng = next(trials(1, 10 * number + KINDS.index(kind)))
            design, truths = pl.Screens(N, seed=seed), [field(kind, N, rng) for _ in range(300)]
            results = pl.recover_batch(design, *read(design, truths, photons, rng, read_noise_e))
            found, stderr = (
                np.array([getattr(r, name) for r in results]) for name in ("field", "stderr")
            )
            errors = np.abs(
                found * np.sign(np.sum(found.conj() * truths, axis=1))[:, None] - truths
            )
            shares = np.sum(errors**2, axis=1) / np.sum(np.abs(truths) ** 2, axis=1)
            bounds = [
                cramer_rao(design, pl.Sparse(N, np.arange(N), x), photons, max(read_noise_e, 0.1))
                / np.vdot(x, x).real
                for x in truths[:2]
            ]
            body.append(
                [
                    f"{photons:,}",
                    f"{read_noise_e:g}",
                    kind,
                    f"{np.mean(fidelity(found, np.array(truths)) > 0.95):.1%}",
                    f"{np.sqrt(shares.mean() / np.mean(bounds)):.3f}",
                    f"{np.mean(errors < 1.73 * stderr):.1%}",
                ]
            )
    heading = ["fidelity > 0.95", "error / bound", "95% intervals cover"]
    return table(["photons", "read noise (e⁻)", "field", *heading], body)


def decode_a_megapixel():
    design, rng = pl.Screens(2**20), next(trials(1))[1]
    x = field("speckle", design.n, rng)
    assert fidelity(pl.recover(design, *noisy(design.intensities(x), 1e3, rng)).field, x) > 0.99


def megapixel():
    return f"{peak_megabytes('import bench_fields; bench_fields.decode_a_megapixel()'):.0f} MB"


def by_solvephase(design, y):
    import solvephase

    operator = solvephase.MatrixOperator(design.masks().astype(np.complex64))
    return np.array([solvephase.wirtinger(operator, each, init="optimal", seed=0).x for each in y])


def by_solvephase_with_ffts(screens, y):
    import solvephase

    operator = solvephase.CodedDiffractionOperator(screens)
    shaped = y.reshape(-1, *screens.shape) / N
    return np.array(
        [solvephase.wirtinger(operator, each, init="optimal", seed=0).x.ravel() for each in shaped]
    )


def speed():
    _, rng = next(trials(1))
    truths = np.array([field("speckle", N, rng) for _ in range(1024)])
    screens = pl.Screens(N)
    three, four = (
        pl.Matrix(np.exp(2j * np.pi * rng.random((each * N, N))).astype(np.complex64))
        for each in (3, 4)
    )
    diffusers = np.exp(2j * np.pi * rng.random((4, 32, 32))).astype(np.complex64)
    coded = pl.Matrix(
        np.vstack([np.kron(*[np.fft.fft(np.eye(32))] * 2) * each.ravel() for each in diffusers])
    )

    def ours(design):
        return lambda y, v: np.array([r.field for r in pl.recover_batch(design, y, v, workers=1)])

    def theirs(solve):
        return lambda y, _: solve(np.sqrt(y.clip(0) / y.mean(), dtype=np.float32))

    solvers = {
        "GGS 2-1, random masks": (four, theirs(peers.with_matrix(four.masks())), 128),
        "GGS 2-1 with FFTs, our screens": (screens, theirs(peers.with_ffts(screens)), 32),
        "solvephase RAF, random masks": (four, lambda y, _: by_solvephase(four, y), 2),
        "solvephase RAF, coded diffraction": (
            coded,
            lambda y, _: by_solvephase_with_ffts(diffusers, y),
            16,
        ),
        "`Matrix`, random masks": (three, ours(three), 512),
        "`Screens`": (screens, ours(screens), 1024),
    }
    times, body = {}, []
    with threadpool_limits(1):
        for name, (design, solve, count) in solvers.items():
            readings = read(design, truths[:count], 1000, rng)
            if count > 2:
                solve(*(each[:2] for each in readings))
            spans = []
            for _ in range(5 if design is screens else 1):
                started = time.perf_counter()
                found = solve(*readings)
                spans.append((time.perf_counter() - started) / count)
            times[name] = float(np.median(spans))
            solved = np.sum(fidelity(found, truths[:count]) > 0.95)
            body.append(
                [name, f"{design.rows // N}n", f"{solved}/{count}", f"{1e3 * times[name]:.3g}"]
            )
    first, second = list(times.values())[:2]
    for row, each in zip(body, times.values(), strict=True):
        row += [f"{first / each:,.1f}", f"{second / each:,.2f}"]
    heading = ["speed over the first", "over the second"]
    return {
        "": table(["solver", "rows", "solved", "ms an output", *heading], body),
        "headline": f"{body[-1][3]} ms an output, {first / times['`Screens`']:,.0f} times "
        "as fast as batched Gerchberg–Saxton on random masks",
    }


def timed_decode(folder, name, workers):
    """Called in a fresh process, which keeps to so many cores. A first call loads kernels."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:workers])
    pl.decode_to(folder / "result.zarr", folder / "tiny.zarr", overwrite=True)
    started = time.perf_counter()
    pl.decode_to(folder / "result.zarr", folder / name, overwrite=True, workers=workers)
    (folder / "seconds.json").write_text(json.dumps(time.perf_counter() - started))


def camera():
    design, bench = (
        pl.Screens(N),
        pl.Instrument(photons=1e3, detector=pl.Camera(prnu=0.01, dsnu_e=1)),
    )
    cases, figures = [("tenth.zarr", 2), ("whole.zarr", 2), ("whole.zarr", 1)], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for store, shape in {"tiny": (4, 4), "tenth": (26, 252), "whole": (256, 256)}.items():
            medium = pl.Medium.random(shape, N)
            pl.simulate_to(folder / f"{store}.zarr", design, medium, bench)
        for case in cases:
            code = f"import bench_fields as b; b.timed_decode(b.Path({name!r}), *{case})"
            figures.append(
                (peak_megabytes_together(code), json.loads((folder / "seconds.json").read_text()))
            )
        solved = np.mean(fidelity(pl.field_of(folder / "result.zarr"), medium.matrix) > 0.95)
    tenth, two, one = np.array(figures)
    body = [
        ["256 × 256 outputs on two cores", f"{two[1]:.1f} s, {two[0]:,.0f} MB"],
        ["outputs with a fidelity above 0.95", f"{solved:.3%}"],
        ["speed, two cores over one", f"{one[1] / two[1]:.2f}"],
        ["time, over a tenth of the outputs", f"{two[1] / tenth[1]:.1f}"],
        ["memory, over a tenth of the outputs", f"{two[0] / tenth[0]:.2f}"],
    ]
    return table(["quantity", "measured"], body)


def through_the_fibre(design, folder):
    """From 16-bit pictures by the commands: the exit code, the summary, the bright fidelities."""
    matrix, rng = fibre()[0], next(trials(1))[1]
    light = np.abs(design.masks() @ matrix.T).reshape(-1, 41, 41) ** 2
    stacks = {
        "run": light * 1000 / light.mean(),
        "dark": np.zeros((64, 41, 41)),
        "flat": np.full((64, 41, 41), 1e4),
    }
    for name, electrons in stacks.items():
        counts = 0.5 * (rng.poisson(electrons) + rng.normal(0, 3, electrons.shape)) + 100
        tifffile.imwrite(folder / f"{name}.tif", counts.round().clip(0, 65535).astype(np.uint16))
    pl.save(design, folder / "design.json")
    run = partial(subprocess.run, cwd=folder, capture_output=True, text=True)
    for line in (
        "import run.tif --design design.json --each-pixel --dark dark.tif --flat flat.tif "
        "-o run.zarr",
        "decode run.zarr -o result.zarr --json",
    ):
        done = run([sys.executable, "-m", "phaseless", *line.split()])
    energies = np.sum(np.abs(matrix) ** 2, axis=1)
    fidelities = fidelity(pl.field_of(folder / "result.zarr").reshape(matrix.shape), matrix)
    return done.returncode, json.loads(done.stdout), fidelities[energies > energies.mean()]


def fibre_row(design):
    with tempfile.TemporaryDirectory() as folder:
        code, summary, bright = through_the_fibre(design, Path(folder))
    statuses = tally(summary["statuses"])
    outcome = f"{statuses}; {summary['dark_outputs']} dark; exit {code}"
    return [
        f"{design.rows:,}",
        f"{np.mean(bright >= 0.95):.1%} of {len(bright)}",
        f"{np.median(bright):.4f}",
        outcome,
    ]


def measured_fibre():
    heading = ["masks", "bright outputs with a fidelity ≥ 0.95", "their median", "all outputs"]
    return table(heading, [fibre_row(pl.Screens(1225))])


SECTIONS = (accuracy, megapixel, speed, camera, measured_fibre)
