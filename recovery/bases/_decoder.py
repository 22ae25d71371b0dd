"""From the pursuit's mixtures to the facts that the verdict needs."""

import math
from collections.abc import Iterator

import numpy as np

from phaseless.recovery.bases._atoms import Atoms
from phaseless.recovery.bases._mixture import Mixture
from phaseless.recovery.bases._pursuit import find, finish, needed_for_an_atom, without
from phaseless.recovery.core import (
    ANOTHER_START,
    TOO_FEW,
    Fit,
    Readings,
    energy_of,
    largest_chi2,
    nothing_found,
    thresholds,
)
from phaseless.recovery.fringe import triples_disagreement

# The entropy of a speckle's amplitude at a mean intensity of 1.
_SPECKLE_ENTROPY = 1 - math.log(2) + np.euler_gamma / 2
# With this many spare readings, a fit within the noise needs no other start.
_PLENTY = 100
# Two atoms may pass for each other if their fields correlate by more than this.
_ALIKE = 0.8
_RETRIES = 3
_ADVICE = "take more masks, or correct k"
_ADVICE_IF_CLOSE = "widen the aperture, or calibrate the beam"


def retries(atoms: Atoms) -> int:
    return _RETRIES


def disagreement(atoms: Atoms, readings: Readings) -> float:
    assert atoms.sketch
    return triples_disagreement(atoms.sketch, readings)


def decode(atoms: Atoms, readings: Readings) -> Fit:
    mixtures = _mixtures(atoms, readings) if np.any(readings.y > 0) else []
    if not mixtures:
        return nothing_found(readings, _ADVICE)
    best, blur, rival = _unblurred(mixtures[0])
    is_close = bool(rival)
    if best.freedom < 2 or not np.isfinite(best.stderr).all():
        rival = rival or TOO_FEW
    elif any(_is_rival(mixtures[0], each) for each in mixtures[1:]):
        rival = rival or ANOTHER_START
    indices, power = atoms.indices(best.places), float(atoms.tail_powers().mean())
    hidden = _hidden_energy(best)
    tail = best.tail / power
    return Fit(
        indices,
        best.values,
        np.sqrt(
            best.stderr**2 + blur + atoms.unmodelled.min() * np.abs(best.values) ** 2 / atoms.rows
        ),
        reduced_chi2=best.chi2 / max(best.freedom, 1),
        explained=best.is_explained and len(np.unique(indices)) == len(indices),
        tail_energy=tail,
        hidden_energy=hidden,
        # No atom that was missed has more energy than all that is left.
        detection_limit=math.sqrt(hidden + 2 * tail / max(atoms.faintest, 1e-30)),
        advice=_ADVICE_IF_CLOSE if is_close else _ADVICE,
        rival=rival,
        obstacle=""
        if _is_beyond_chance(best)
        else "No start led to a signal that explains the readings",
    )


def _mixtures(atoms: Atoms, readings: Readings) -> list[Mixture]:
    """One from each start, the best first."""
    found: list[Mixture] = []
    for fields in atoms.starts(readings):
        if rough := find(atoms, readings, fields):
            found.append(finish(rough, fields))
            if (
                found[-1].is_explained
                and found[-1].freedom > _PLENTY + len(found[-1].values)
                and len(found) > 1
            ):
                break
    if found and not atoms.sketch:
        found += _aliases(min(found, key=_cost))
    return sorted(found, key=_cost)


def _aliases(mixture: Mixture) -> Iterator[Mixture]:
    """With an atom replaced by one elsewhere that the user's masks read almost alike."""
    atoms = mixture.atoms
    for at, own in enumerate(atoms.responses(mixture.places)[0].T):
        places = atoms.candidates(own, np.zeros(atoms.rows))
        places = places[np.abs(atoms.overlaps(places, mixture.places[[at]]))[:, 0] < _ALIKE / 2][:1]
        for place, other in (
            zip(places, atoms.responses(places)[0].T, strict=True) if len(places) else ()
        ):
            if abs(product := np.vdot(other, own)) > _ALIKE * np.linalg.norm(
                other
            ) * np.linalg.norm(own):
                moved, values = mixture.places.copy(), mixture.values.copy()
                moved[at], values[at] = place, values[at] * product / energy_of(other)
                yield mixture.with_atoms(moved, values).fitted()


def _cost(mixture: Mixture) -> float:
    """The negative logarithm of its probability, up to a constant."""
    return mixture.atoms.rows / 2 * math.log(mixture.scatter) + len(mixture.values) * math.log(
        mixture.atoms.choices
    )


def _unblurred(mixture: Mixture) -> tuple[Mixture, float, str]:
    """Without the atoms that only describe a blur; their energy; and any rival among neighbours.

    A blur lies next to its wave and does not average out, so all its energy counts as variance.
    """
    near, sizes = mixture.atoms.neighbours(mixture.places), np.abs(mixture.values)
    if not near.any():
        return mixture, 0.0, ""
    unresolved = near.any(axis=1) & (sizes < thresholds.RESOLVED * mixture.stderr)
    if mixture.is_explained and not unresolved.any():
        return mixture, 0.0, ""
    if not mixture.is_explained:
        satellites = (near & (sizes > sizes[:, None])).any(axis=1)
        merged = without(mixture, satellites)
        blur = max(merged.tail - mixture.tail, 0.0) / float(mixture.atoms.tail_powers().mean())
        if blur < thresholds.BLUR * sizes[near.any(axis=1) & ~satellites].min() ** 2:
            return merged, blur, ""
        if (
            not unresolved.any()
            and mixture.tail < thresholds.BLUR / 2 * blur * mixture.atoms.tail_powers().mean()
        ):
            return mixture, 0.0, ""
    first = np.argmax(sizes * (unresolved if unresolved.any() else near.any(axis=1)))
    where = ", ".join(
        f"{each:.1f}" for each in mixture.atoms.places(mixture.atoms.indices(mixture.places))[first]
    )
    return (
        mixture,
        0.0,
        f"The waves near the angle ({where}) are too close to tell apart, or one is blurred",
    )


def _is_beyond_chance(mixture: Mixture) -> bool:
    if mixture.atoms.sketch:
        return bool(mixture.significances.max() ** 2 / 2 > needed_for_an_atom(mixture))
    # The evidence for the fit, against readings that are a speckle.
    amplitudes = np.sqrt(np.fmax(mixture.given.y, 0))[mixture.stated.exact]
    if not amplitudes.any():
        return False
    scatter = mixture.scatter / np.mean(amplitudes**2)
    gain = mixture.freedom * (_SPECKLE_ENTROPY - math.log(2 * math.pi * math.e * scatter) / 2)
    cost = len(mixture.values) * math.log(mixture.atoms.choices)
    return gain - cost > thresholds.LOG_ODDS


def _is_rival(best: Mixture, other: Mixture) -> bool:
    def product(a: Mixture, b: Mixture) -> float:
        return abs(a.values.conj() @ a.atoms.overlaps(a.places, b.places) @ b.values)

    energy = product(best, best)
    apart = energy + product(other, other) - 2 * product(best, other)
    differs = apart > thresholds.DIFFERENT**2 * energy + min(
        thresholds.CONFIRMED**2 * energy_of(best.stderr), energy / 2
    )
    extra = (len(other.values) - len(best.values)) * math.log(best.atoms.choices)
    return differs and best.log_odds_over(other) + extra < thresholds.LOG_ODDS


def _hidden_energy(mixture: Mixture) -> float:
    """Of a tail or an atom that raises χ² by twice what passes for noise."""
    stated, freedom = mixture.stated, max(mixture.freedom, 1)
    weights = stated.exact / stated.amplitude_variance(mixture.intensities)
    gain = float(weights @ mixture.atoms.tail_powers()) / 2 * mixture.atoms.faintest
    passes = largest_chi2(freedom) - freedom
    return 2 * passes / gain if gain else math.inf
