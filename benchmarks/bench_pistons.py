"""How few phase-only masks find every entry."""

import numpy as np
from harness import FIRST_SEED, in_parallel, table
from signals import draw, is_wrong, noisy, same_support

import phaseless as pl

# n, k, photons, frames of each family.
SIZES = ((1024, 5, 1e4, 50), (1024, 10, 1e4, 50), (1024, 10, 100, 50), (2**16, 50, 1e4, 5))
FAMILIES = ("complex", "real", "equal magnitudes", "clustered")
WAVES, WAVE_FRAMES, LEVEL_FRAMES = pl.Angles((64, 64)), 30, 30


def scene(family, n, k, rng):
    x = draw("equal" if family == "equal magnitudes" else "within 2:1", n, k, rng, family != "real")
    if family == "clustered":
        return pl.Sparse(n, rng.integers(n - k) + np.arange(k), x.values)
    return x


def judged(design, x, photons, rng):
    """Whether every entry is found and vouched for, and whether the answer is wrong and `ok`."""
    found = pl.recover(design, *noisy(design.intensities(x), photons, rng))
    is_vouched = found.status in ("ok", "approximate")
    return is_vouched and same_support(found, x), found.status == "ok" and is_wrong(found, x)


def planned_frame(n, k, photons, family, seed):
    rng = np.random.default_rng(seed)
    design = pl.plan(n, k, photons, seed=seed, fewest=True)
    return judged(design, scene(family, n, k, rng), photons, rng)


def wave_frame(seed):
    design, x = (
        pl.plan(4096, 6, seed=seed, basis=WAVES, fewest=True),
        pl.random_field(WAVES, 6, seed=seed),
    )
    found = pl.recover(design, *noisy(design.intensities(x), 1e4, np.random.default_rng(seed)))
    is_right = pl.distance(found.field, x.ravel()) < 0.1 * np.linalg.norm(x)
    is_vouched = found.status in ("ok", "approximate")
    return is_right and is_vouched and len(found.stderr) == 6, found.status == "ok" and not is_right


def row(label, design, outcomes):
    found, wrong = np.sum(outcomes, axis=0)
    return [label, f"{design.rows:,}", f"{found}/{len(outcomes)}", wrong]


def planned():
    body = []
    for n, k, photons, count in SIZES:
        cases = [(n, k, photons, each) for each in FAMILIES for _ in range(count)]
        outcomes = in_parallel(planned_frame, *zip(*cases, strict=True), range(FIRST_SEED, 2**31))
        design = pl.plan(n, k, photons, fewest=True)
        body.append(row(f"{k} in {n:,}, at {photons:,.0f} photons", design, outcomes))
    outcomes = in_parallel(wave_frame, range(FIRST_SEED, FIRST_SEED + WAVE_FRAMES))
    design = pl.plan(4096, 6, basis=WAVES, fewest=True)
    body.append(row("6 plane waves on 64 × 64, at 10,000 photons", design, outcomes))
    return table(["scene", "masks", "every entry found", "wrong and `ok`"], body)


def level_frame(levels, rows, seed):
    rng = np.random.default_rng(seed)
    design = pl.Pistons(1024, rows, 10, seed, levels=levels)
    return judged(design, scene("complex", 1024, 10, rng), 1e4, rng)[0]


def levels():
    counts, seeds, body = (115, 160), range(FIRST_SEED, FIRST_SEED + LEVEL_FRAMES), []
    for each in (4, 8, 16):
        found = (
            sum(in_parallel(level_frame, [each] * len(seeds), [rows] * len(seeds), seeds))
            for rows in counts
        )
        body.append([each, *(f"{count}/{LEVEL_FRAMES}" for count in found)])
    return table(["levels", *(f"{each} masks" for each in counts)], body)


SECTIONS = (planned, levels)
