"""Runs of a camera whose outputs all have one fault, decoded from their pictures."""

import tempfile
from pathlib import Path

import numpy as np
from signals import draw

import phaseless as pl

DESIGNS = {
    "Screens": lambda seed: pl.Screens(128, 4, seed),
    "Fringe": lambda seed: pl.Fringe(1024, 4, seed=seed),
}
CAMERA, OFFSET_DN, READ_NOISE_E, REPEATS = (4, 4), 100, 3.0, 256


def decoded(design, run, dark, flat, **options):
    """As a user would: from stacks of pictures, darks and a flat."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{name}.npy") for name in ("run", "dark", "flat")]
        for file, stack in zip(files, (run, dark, flat), strict=True):
            np.save(file, stack)
        options |= {"each_pixel": True, "dark": files[1], "flats": files[2:]}
        return pl.decode(pl.import_run(files[0], design, **options))


def recoveries(result):
    """Of the first frame, output by output."""
    n, facts = result.design["n"], ("reduced_chi2", "tail_energy", "detection_limit")
    for y, x in np.ndindex(result["status"].shape[1:]):
        own = {name: each.values[0, y, x] for name, each in result.items() if "x" in each.dims}
        indices = own.get("index", np.arange(n))
        signal = pl.Sparse(n, indices[indices >= 0], own["value"][indices >= 0])
        stderr = own["stderr"][indices >= 0]
        yield pl.Recovery(signal, stderr, own["status"], own["message"], *map(own.get, facts))


def run(name, fault, seed):
    """Each output's recovery and scene. The fault's random choices are the same in all."""
    rng, design = np.random.default_rng(seed), DESIGNS[name](seed)
    scenes = [draw("within 2:1", design.n, design.k, rng, True) for _ in np.ndindex(CAMERA)]
    severity, photons = rng.random(), 10 ** rng.uniform(3, 5)
    means = np.column_stack(
        [
            fault(design, x, design.intensities(x), severity, np.random.default_rng([seed, 1]))
            for x in scenes
        ]
    )

    def pictures(light):
        electrons = rng.poisson(photons * light / means.mean())
        counts = OFFSET_DN + electrons + READ_NOISE_E * rng.normal(size=light.shape)
        return counts.reshape(-1, *CAMERA).astype(np.float32)

    even = np.full((REPEATS, len(scenes)), means.mean())
    stacks = map(pictures, (means, 0 * even, even))
    result = decoded(design, *stacks, flat_intensities=[means.mean()])
    return zip(recoveries(result), scenes, strict=True)
