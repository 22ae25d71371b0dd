"""Real scenes and readings."""

import math
import shutil
import tempfile
from pathlib import Path

import numpy as np
from harness import FIRST_SEED, ROOT, data, in_parallel, table
from installed import install
from scipy.linalg import hadamard

import phaseless as pl

SPLITS = 4


def hubble():
    scene, k, body = data("scenes") / "hubble-512.png", 300, []
    x = pl.read_scene(scene)
    tail, rest = (np.sort(x.ravel() ** 2)[:-each].sum() for each in (k, 2 * k))
    with tempfile.TemporaryDirectory() as folder:
        phaseless = install(Path(folder))
        for scheme in ("fringe", "cphase"):
            run, output = Path(folder, f"{scheme}.zarr"), Path(folder, f"{scheme}-result.zarr")
            phaseless("simulate", "--scheme", scheme, "-k", k, "--scene", scene, "-o", run)
            phaseless("decode", run, "-o", output)
            result = pl.load(output)
            rows, ratio = result.design["rows"], pl.distance(pl.signal_of(result), x) ** 2 / tail
            status = result["status"].values[0]
            sizes = f"{rows:,}", f"{rows / x.size:.1%}", len(pl.signal_of(result).indices)
            body.append([scheme, *sizes, f"{ratio:.3f}", f"{ratio * tail / rest:.2f}", status])
    errors = ["squared error over the tail beyond k", "beyond 2k"]
    return table(["scheme", "rows", "of the pixels", "entries", *errors, "status"], body)


def single_pixel_set(n):
    """The masks, the measured readings, and the field that was displayed."""
    folder, side = data("single-pixel"), math.isqrt(n)
    y = np.loadtxt(folder / f"data_exp_Gauss_{n}.csv", delimiter=",", skiprows=1)[:, 1:]
    steps = np.exp(2j * np.pi * np.arange(3) / 3)
    masks = (hadamard(n)[:, None, :] * steps[:, None]).reshape(3 * n, n)
    shown = np.loadtxt(folder / "gauss_amplitude.csv") * np.exp(
        1j * np.loadtxt(folder / "boat_phase.csv")
    )
    return masks, y.ravel(), shown.reshape(side, 32 // side, side, -1).mean(axis=(1, 3)).ravel()


def overlap(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def held_out(masks, y, rng):
    """Correlations with a fifth of the readings: ours, and the best ridge regression's."""
    hidden = rng.permutation(len(y)) < len(y) // 5
    found = pl.recover(pl.Matrix(masks[~hidden], reference=True), y[~hidden])
    terms = np.hstack([masks.real, masks.imag]) / masks.shape[1] ** 0.5
    known, targets = terms[~hidden], y[~hidden] - y[~hidden].mean()
    strengths, directions = np.linalg.eigh(known.T @ known)
    pulls = directions.T @ (targets @ known)
    guesses = [found.predict(masks[hidden])]
    guesses += [
        terms[hidden] @ (directions @ (pulls / (strengths + each))) for each in (0.01, 0.1, 1)
    ]
    ours, *ridge = (np.corrcoef(each, y[hidden])[0, 1] for each in guesses)
    return ours, max(ridge)


def one_split(n, seed):
    return held_out(*single_pixel_set(n)[:2], np.random.default_rng(seed))


def single_pixel():
    body = []
    for n in (64, 256, 1024):
        masks, y, shown = single_pixel_set(n)
        found = pl.recover(pl.Matrix(masks, reference=True), y)
        overlaps = (overlap(each, shown) for each in (found.field, masks.conj().T @ y))
        splits = in_parallel(one_split, [n] * SPLITS, range(FIRST_SEED, FIRST_SEED + SPLITS))
        figures = (f"{each:.3f}" for each in (*overlaps, *np.mean(splits, axis=0)))
        body.append([f"{n:,}", f"`{found.status}`", *figures])
    heading = ["overlap", "by phase stepping", "held-out correlation", "by ridge regression"]
    return table(["n", "status", *heading], body)


def demo():
    with tempfile.TemporaryDirectory() as folder:
        summary = pl.demo(folder)
        shutil.copy(summary["picture"], ROOT / "docs" / "demo.png")
    body = [
        [name, f"{each['rows']:,}", f"{each['relative_error']:.2%}", each["status"]]
        for name, each in (summary["fields"] | summary["schemes"]).items()
    ]
    return table(["scene or scheme", "rows", "error", "status"], body)


SECTIONS = (hubble, single_pixel, demo)
