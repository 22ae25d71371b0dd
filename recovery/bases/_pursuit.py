"""Adding the atoms that a residual shows, and dropping those that chance could give."""

import numpy as np

from phaseless.recovery.bases._atoms import Atoms, Start, weights_for
from phaseless.recovery.bases._mixture import Mixture
from phaseless.recovery.core import Readings, needed_log_odds

# Atoms kept for each of the k asked for.
_KEPT_PER_K = 2
# A triple's three readings hold only two parts of a tail, so under Fringe's masks a tail gains this
# many times as much by chance.
_IN_TRIPLES = 3 / 2
# Candidates are added together if they have at least this share of the strongest one's magnitude.
_TOGETHER = 0.35
# A candidate that overlaps an atom by more than this is that atom.
_SAME = 0.98


def most_atoms(atoms: Atoms) -> int:
    return min(_KEPT_PER_K * atoms.k, atoms.choices // 3**atoms.axes)


def needed_for_an_atom(mixture: Mixture) -> float:
    odds = needed_log_odds(mixture.atoms.choices)
    return odds * _IN_TRIPLES if mixture.atoms.sketch and mixture.tail else odds


def find(atoms: Atoms, readings: Readings, start: Start) -> Mixture | None:
    """Up to about k atoms, without their remainder."""
    places, values = _additions(atoms, None, start)
    if not len(values):
        return None
    offsets = None
    if atoms.pistons is not None:
        left = np.nan_to_num(start.fields - atoms.responses(places)[0] @ values)
        offsets = np.linalg.lstsq(atoms.pistons, left)[0]
    mixture = Mixture(atoms, readings, places, values, is_exact=False, offsets=offsets)
    mixture = _pruned(mixture.fitted())
    return _grown(mixture, start, atoms.k)


def finish(mixture: Mixture, start: Start) -> Mixture:
    """The exact fit, with any weaker atoms that it lays bare."""
    mixture = _pruned(mixture.with_atoms(mixture.places, mixture.values, is_exact=True).fitted())
    mixture = _grown(mixture, start, most_atoms(mixture.atoms))
    if len(mixture.offsets) and mixture.is_explained:
        tied = mixture.fitted(frees_references=False)
        return tied if tied.is_explained else mixture
    return mixture


def without(mixture: Mixture, dropped: np.ndarray) -> Mixture:
    """Each atom that is dropped leaves its part along its neighbours to them."""
    kept, places = ~dropped, mixture.places
    overlaps = mixture.atoms.overlaps(places[kept], places)
    values = np.linalg.lstsq(overlaps[:, kept], overlaps @ mixture.values, 1e-6)[0]
    return mixture.with_atoms(places[kept], values).fitted()


def _grown(mixture: Mixture, start: Start, enough: int) -> Mixture:
    for _ in range(2 * enough):
        is_short = len(mixture.values) < mixture.atoms.k
        if len(mixture.values) >= enough or (mixture.is_explained and not is_short):
            break
        places, values = _additions(mixture.atoms, mixture, start)
        if not len(values):
            break
        more = np.vstack([mixture.places, places]), np.r_[mixture.values, values]
        trial = mixture.with_atoms(*more).fitted()
        if trial.log_odds_over(mixture) < needed_for_an_atom(trial):
            break
        trial = _pruned(trial)
        if trial.log_odds_over(mixture) < 1:
            break
        mixture = trial
    return mixture


def _additions(
    atoms: Atoms, mixture: Mixture | None, start: Start
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest new atoms, with values from a linear fit."""
    (residual, variances, given), room = start, atoms.k if atoms.sketch else 1
    if mixture and atoms.sketch:
        residual = residual * np.sign(np.nansum(residual.conj() * mixture.field)) - mixture.field
    elif mixture:
        # An amplitude shows one of the residual's two parts.
        residual = 2 * (np.abs(residual) * np.sign(mixture.field) - mixture.field)
    if not np.nan_to_num(residual).any():
        return np.zeros((0, 1)), np.zeros(0)
    if given is not None and not mixture:
        places, room = given, len(given)
    else:
        places = atoms.candidates(residual, variances)
    if mixture:
        room = min(room, most_atoms(atoms) - len(mixture.values))
        places = places[np.abs(atoms.overlaps(places, mixture.places)).max(axis=1) < _SAME]
    if not len(places := places[:room]):
        return places, np.zeros(0)
    scales = np.sqrt(weights_for(residual, variances))
    columns, residual = map(atoms.beside_pistons, (atoms.responses(places)[0], residual))
    values = np.linalg.lstsq(scales[:, None] * columns, scales * residual)[0]
    strong = np.abs(values) > _TOGETHER * np.abs(values).max()
    return places[strong], values[strong]


def _pruned(mixture: Mixture) -> Mixture:
    """Close neighbours have large errors, so they are tested by a fit without one of them."""
    while len(mixture.values) > 1:
        significances, needed = mixture.significances, needed_for_an_atom(mixture)
        dropped = significances**2 / 2 < needed
        if not dropped.any():
            break
        dropped &= ~mixture.atoms.neighbours(mixture.places).any(axis=1)
        if dropped.any() and not dropped.all():
            mixture = without(mixture, dropped)
            continue
        weakest = np.lexsort((np.abs(mixture.values), significances.round()))[0]
        fewer = without(mixture, np.arange(len(dropped)) == weakest)
        if mixture.log_odds_over(fewer) > needed:
            break
        mixture = fewer
    return mixture
