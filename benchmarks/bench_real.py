"""Real scenes and readings."""

import tempfile
from pathlib import Path

import numpy as np
from harness import DATA, table
from installed import install

import phaseless as pl


def hubble():
    scene, k, body = DATA / "scenes" / "hubble-512.png", 300, []
    x = pl.read_scene(scene)
    tail = np.sort(x.ravel() ** 2)[:-k].sum()
    with tempfile.TemporaryDirectory() as folder:
        phaseless = install(Path(folder))
        for scheme in ("cphase",):
            run, output = Path(folder, f"{scheme}.zarr"), Path(folder, f"{scheme}-result.zarr")
            phaseless("simulate", "--scheme", scheme, "-k", k, "--scene", scene, "-o", run)
            phaseless("decode", run, "-o", output)
            result = pl.load(output)
            rows, ratio = result.design["rows"], pl.distance(pl.signal_of(result), x) ** 2 / tail
            status = result["status"].values[0]
            body.append([scheme, f"{rows:,}", f"{rows / x.size:.1%}", f"{ratio:.3f}", status])
    return table(["scheme", "rows", "of the pixels", "squared error / tail energy", "status"], body)


SECTIONS = (hubble,)
