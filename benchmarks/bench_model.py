"""The model of the bench: on a real diffuser, and on a scattering bench that is simulated apart."""

import re

import numpy as np
from harness import FIRST_SEED, data, in_parallel, table
from honest_cameras import decoded
from scattering import MILD, TOP_DN, TYPICAL, Faults, N, ScatteringBench

import phaseless as pl

RUNS = 6
# The faults, the screens, and what names the cause if there is just one.
BENCHES = {
    "clean": (Faults(), 4, None),
    "mild": (MILD, 4, None),
    "typical": (TYPICAL, 4, None),
    "other polarisation at 30%": (Faults(polarisation=0.3), 4, "polarisation"),
    "zero order of 30%": (Faults(zero_order=0.3), 4, "zero order"),
    "two equal speckles": (Faults(polarisation=1), 4, "speckle"),
    "two equal speckles, six screens": (Faults(polarisation=1), 6, "speckle"),
    "stroke of 0.85": (Faults(stroke=0.85), 4, "stroke"),
    "medium correlating 0.9": (Faults(correlation=0.9), 4, "moving medium"),
    "background of 30%": (Faults(background=0.3), 4, "background"),
    "lag of 15%": (Faults(lag=0.15), 4, "lag"),
    "drift of 15%": (Faults(drift=0.15), 4, "drift"),
    "flicker of 8%": (Faults(flicker=0.08), 4, "flicker"),
    "gamma of 0.8": (Faults(gamma=0.8), 4, "power-law"),
}


def one_run(name, seed):
    faults, screens, cause = BENCHES[name]
    bench = ScatteringBench(faults, np.random.default_rng(seed))
    design = pl.Screens(N, screens, seed)
    result = decoded(design, *bench.pictures(design.masks()), pixel_saturation=TOP_DN)
    fields = result["value"].values.reshape(-1, N)
    firsts = (re.search("There is ([^:]*)", each) for each in result["message"].values.flat)
    return {
        "focus": bench.focus_shares(fields),
        "stepping": bench.focus_shares(bench.by_phase_stepping(screens)),
        "trusted": np.isin(result["status"].values.ravel(), ("ok", "approximate")),
        "miss": result["fidelity"].values.ravel() - bench.fidelities(fields),
        "named": [cause is not None and np.mean([bool(x) and cause in x[1] for x in firsts]) > 0.5],
        "message": [result["message"].values.flat[27]],
    }


def row(name, runs):
    focus, stepping, trusted, miss, named = (
        np.concatenate([each[key] for each in runs])
        for key in ("focus", "stepping", "trusted", "miss", "named")
    )
    good = trusted[focus > 0.8]
    return [
        name,
        f"{focus.mean():.3f}",
        f"{stepping.mean():.3f}",
        f"{good.mean():.1%} of {len(good)}" if len(good) else "",
        f"{np.mean(np.abs(miss[trusted]) <= 0.05):.1%}" if trusted.any() else "",
        f"{named.sum()}/{len(named)}" if BENCHES[name][2] else "",
    ]


def scattering():
    seeds = range(FIRST_SEED, FIRST_SEED + RUNS)
    body = [row(name, in_parallel(one_run, [name] * RUNS, seeds)) for name in BENCHES]
    heading = ["bench", "focus", "by phase stepping", "trusted, if it focuses above 0.8"]
    return {
        "": table([*heading, "`fidelity` within 0.05", "cause named first"], body),
        "headline": f"{body[2][1]} of the best focus, against {body[2][2]} by phase stepping",
    }


def diffuser_readings():
    with np.load(data("diffuser") / "readings.npz") as stored:
        return stored["masks"], stored["intensities"].T


def explained_share(y, predicted):
    """R²."""
    return 1 - np.sum((y - predicted) ** 2) / np.sum((y - y.mean()) ** 2)


def diffuser():
    (masks, outputs), body = diffuser_readings(), []
    for count in (48, 96, 250):
        found = pl.recover_batch(pl.Matrix(masks[:count]), outputs[:, :count])
        shares = [
            explained_share(y[-100:], each.predict(masks[-100:]))
            for y, each in zip(outputs, found, strict=True)
        ]
        trusted = sum(each.status in ("ok", "approximate") for each in found)
        names, counts = np.unique([x for each in found for x in each.effects], return_counts=True)
        named = ", ".join(f"{name} ({times})" for name, times in zip(names, counts, strict=True))
        body.append([count, f"{np.median(shares):.3f}", f"{trusted}/{len(found)}", named or "none"])
    return {
        "": table(["masks", "median R²", "trusted", "effects named (outputs)"], body),
        "headline": ", ".join(each[1] for each in body),
    }


SECTIONS = (diffuser, scattering)
