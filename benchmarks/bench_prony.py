"""The Prony scheme."""

import numpy as np
from harness import power, status_table, table, trials
from measures import outcome
from signals import counterexample, draw, noisy, random_phases, same_support

import phaseless as pl


def exact(design, x, method=None):
    result = pl.recover(design, design.intensities(x), method=method)
    return same_support(result, x) and pl.distance(result.signal, x) < 1e-6 * np.linalg.norm(
        x.values
    )


def noise_free():
    cases = [(pl.Prony(1024, k), "gaussian", 300) for k in (1, 2, 4, 6, 8)]
    cases += [(pl.Prony(1024, 16), "gaussian", 100), (pl.Prony(2**20, 8), "gaussian", 100)]
    cases += [(pl.Prony(2**20, k, oversample=2), "gaussian", 200) for k in (16, 32)]
    cases += [(pl.Prony(1024, 8, stride=stride), "adjacent", 100) for stride in (1, 391)]
    body = []
    for design, family, count in cases:
        signals = [draw(family, design.n, design.k, rng, True) for _, rng in trials(count)]
        found = [sum(exact(design, x, how) for x in signals) for how in ("esprit", "recurrence")]
        options = [design.k, design.oversample, design.stride, design.rows]
        support = "adjacent" if family == "adjacent" else "random"
        body.append([power(design.n), *options, support, *(f"{each}/{count}" for each in found)])
    return table(
        ["n", "k", "oversample", "stride", "rows", "support", "ESPRIT", "recurrence"], body
    )


def counterexamples():
    body = []
    for anchored in (False, True):
        design = pl.Prony(1024, 2, anchored=anchored)
        signals = [counterexample(1024, a) for a in range(1, 512, 5)]
        statuses = [pl.recover(design, design.intensities(x)).status for x in signals]
        recovered = sum(
            s == "ok" and exact(design, x) for s, x in zip(statuses, signals, strict=True)
        )
        body.append([anchored, len(signals), statuses.count("ambiguous"), recovered])
    return table(["anchored", "values of a", "ambiguous", "exact and `ok`"], body)


def noise():
    body = []
    for oversample, anchored, photons, count in [
        (4, True, 1e4, 500),
        (4, False, 1e4, 100),
        (4, True, 1e6, 100),
        (1, False, 1e6, 100),
    ]:
        design, right, ok = pl.Prony(1024, 8, oversample=oversample, anchored=anchored), 0, 0
        for _, rng in trials(count):
            x = draw("within 2:1", 1024, 8, rng, True)
            result = pl.recover(design, *noisy(design.intensities(x), photons, rng))
            right, ok = right + same_support(result, x), ok + (result.status == "ok")
        body.append([oversample, anchored, f"{photons:,.0f}", f"{right}/{count}", f"{ok}/{count}"])
    return table(["oversample", "anchored", "photons", "right support", "`ok`"], body)


def hard_signal(kind, n, k, rng):
    if kind == "random":
        return draw(rng.choice(["gaussian", "fewer", "equal"]), n, k, rng, rng.random() < 0.7)
    if kind == "too many entries":
        return draw("gaussian", n, k * int(rng.choice([2, 5])), rng, True)
    if kind == "vanishing sums":
        indices = rng.choice(8, min(k, 3), replace=False) * (n // 8)
        return pl.Sparse(n, indices, 1j ** rng.integers(4, size=len(indices)))
    indices = (rng.integers(n) + rng.integers(1, 4) * np.arange(k)) % n
    alike = rng.random() < 0.4
    return pl.Sparse(n, indices, np.ones(k) if alike else random_phases(rng, k, True))


def honesty():
    outcomes = {}
    kinds = ("random", "clustered", "vanishing sums", "too many entries")
    for number, (kind, is_noisy) in enumerate((a, b) for a in kinds for b in (False, True)):
        case = outcomes[f"{kind}, {'10 to 10^8 photons' if is_noisy else 'no noise'}"] = []
        for _, rng in trials(260, 10_000 + 260 * number):
            n, k = 2 ** int(rng.choice([6, 10, 10, 16, 20, 30])), int(rng.choice([2, 3, 4, 8]))
            design = pl.Prony(n, k, oversample=rng.choice([1, 2, 4]), anchored=rng.random() < 0.5)
            photons = 10 ** rng.uniform(1, 8) if is_noisy else None
            case.append(outcome(design, hard_signal(kind, n, k, rng), photons, rng))
    return status_table("case", outcomes)


SECTIONS = (noise_free, counterexamples, noise, honesty)
