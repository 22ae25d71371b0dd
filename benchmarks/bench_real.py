"""Real scenes and readings."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from harness import DATA, ROOT, table
from installed import install
from scipy.linalg import hadamard

import phaseless as pl


def hubble():
    scene, k, body = DATA / "scenes" / "hubble-512.png", 300, []
    x = pl.read_scene(scene)
    tail = np.sort(x.ravel() ** 2)[:-k].sum()
    with tempfile.TemporaryDirectory() as folder:
        phaseless = install(Path(folder))
        for scheme in ("fringe", "cphase"):
            run, output = Path(folder, f"{scheme}.zarr"), Path(folder, f"{scheme}-result.zarr")
            phaseless("simulate", "--scheme", scheme, "-k", k, "--scene", scene, "-o", run)
            phaseless("decode", run, "-o", output)
            result = pl.load(output)
            rows, ratio = result.design["rows"], pl.distance(pl.signal_of(result), x) ** 2 / tail
            status = result["status"].values[0]
            body.append([scheme, f"{rows:,}", f"{rows / x.size:.1%}", f"{ratio:.3f}", status])
    return table(["scheme", "rows", "of the pixels", "squared error / tail energy", "status"], body)


def single_pixel_overlap():
    """The overlap of the decoded field with the displayed one, and the result's status."""
    folder = DATA / "single-pixel"
    y = np.loadtxt(folder / "data_exp_Gauss_256.csv", delimiter=",", skiprows=1)[:, 1:]
    steps = np.exp(2j * np.pi * np.arange(3) / 3)
    masks = (hadamard(256)[:, None, :] * steps[:, None]).reshape(768, 256)
    result = pl.recover(pl.Matrix(np.column_stack([masks, np.ones(768)])), y.ravel())
    shown = np.loadtxt(folder / "gauss_amplitude.csv") * np.exp(
        1j * np.loadtxt(folder / "boat_phase.csv")
    )
    shown, found = (
        shown.reshape(16, 2, 16, 2).mean(axis=(1, 3)).ravel(),
        result.signal.to_dense()[:256],
    )
    return abs(np.vdot(shown, found)) / np.linalg.norm(shown) / np.linalg.norm(found), result.status


def single_pixel():
    overlap, status = single_pixel_overlap()
    return f"{overlap:.3f}, with the status `{status}`"


def demo():
    with tempfile.TemporaryDirectory() as folder:
        summary = pl.demo(folder)
        shutil.copy(summary["picture"], ROOT / "docs" / "demo.png")
    body = [
        [name, f"{each['rows']:,}", f"{each['relative_error']:.2%}", each["status"]]
        for name, each in summary["schemes"].items()
    ]
    return table(["scheme", "rows", "error", "status"], body)


SECTIONS = (hubble, single_pixel, demo)
