"""Hot loops over sparse columns: Count-Sketch, signs and the refit."""

import math

import numpy as np

from phaseless.instrument.masks import kernel, subkernel

# One row's log-odds for a sign are capped, since it may hold a large entry that was missed.
_ROW_EVIDENCE = 6.0
# A sign with these log-odds is not weighed again in later sweeps.
_CERTAIN = 60.0
# A residual of this many variances halves a row's weight in the refit.
_OUTLIER_VARIANCES = 16.0


@kernel
def compact(rows: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows in order of first use, each item's place among them, and their counts."""
    known = np.zeros(total, np.int32)
    distinct, counts = np.empty(len(rows), np.int64), np.zeros(len(rows), np.int64)
    places, size = np.empty(len(rows), np.int64), 0
    for at in range(len(rows)):
        if not known[rows[at]]:
            distinct[size] = rows[at]
            size += 1
            known[rows[at]] = size
        places[at] = known[rows[at]] - 1
        counts[places[at]] += 1
    return distinct[:size], places, counts[:size]


@kernel
def column_medians(
    starts: np.ndarray, rows: np.ndarray, amplitudes: np.ndarray, first: int, stop: int
) -> np.ndarray:
    """The lower median of each column's amplitudes in rows [first, stop); 0 if it has none."""
    medians = np.zeros(len(starts) - 1)
    ordered = np.empty(len(rows))
    for column in range(len(medians)):
        count = 0
        for row in rows[starts[column] : starts[column + 1]]:
            if first <= row < stop and not np.isnan(amplitudes[row]):
                place = count
                while place and ordered[place - 1] > amplitudes[row]:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = amplitudes[row]
                count += 1
        if count:
            medians[column] = ordered[(count - 1) // 2]
    return medians


@subkernel
def _log_folded(amplitude: float, field: float, variance: float) -> float:
    """Log-likelihood of an amplitude |field + noise|, up to a constant."""
    mirror = 2 * amplitude * abs(field) / variance
    near = -((amplitude - abs(field)) ** 2) / (2 * variance)
    return near + math.log1p(math.exp(-mirror)) if mirror < 8 else near


@kernel
def weigh_signs(
    starts: np.ndarray,
    rows: np.ndarray,
    signs: np.ndarray,
    magnitudes: np.ndarray,
    beliefs: np.ndarray,
    amplitudes: np.ndarray,
    noise: np.ndarray,
    sweeps: int,
) -> np.ndarray:
    """Log-odds that each entry is positive, by mean-field sweeps over the signed graph.

    Every row that holds two or more entries is an edge, weighted by its likelihood ratio. An
    entry's belief, from −1 to 1, is its expected sign; one still open counts as noise.
    `beliefs` is updated in place. With no sweeps it is left alone, and only the odds are given.
    """
    field, unsigned = np.zeros(len(amplitudes)), np.zeros(len(amplitudes))
    for entry in range(len(beliefs)):
        for at in range(starts[entry], starts[entry + 1]):
            field[rows[at]] += signs[at] * magnitudes[entry] * beliefs[entry]
            unsigned[rows[at]] += magnitudes[entry] ** 2 * (1 - beliefs[entry] ** 2)
    odds = np.zeros(len(beliefs))
    for sweep in range(max(sweeps, 1)):
        moved = 0.0
        for entry in range(len(beliefs)):
            if odds[entry] * beliefs[entry] > _CERTAIN:
                continue
            size, old = magnitudes[entry], beliefs[entry]
            odds[entry] = 0
            for at in range(starts[entry], starts[entry + 1]):
                row, own = rows[at], signs[at] * size
                others = field[row] - own * old
                if others != 0 and not np.isnan(amplitudes[row]):
                    variance = noise[row] + max(unsigned[row] - size**2 * (1 - old**2), 0.0)
                    ratio = _log_folded(amplitudes[row], others + own, variance)
                    ratio -= _log_folded(amplitudes[row], others - own, variance)
                    odds[entry] += min(max(ratio, -_ROW_EVIDENCE), _ROW_EVIDENCE)
            # The first entry anchors the global sign until the others have followed it.
            if sweeps and (entry or sweep > 2):
                new = beliefs[entry] = math.tanh(odds[entry] / 2)
                moved = max(moved, abs(new - old))
                for at in range(starts[entry], starts[entry + 1]):
                    field[rows[at]] += signs[at] * size * (new - old)
                    unsigned[rows[at]] += size**2 * (old**2 - new**2)
        if moved < 0.01 and sweep > 2:
            break
    return odds


@kernel
def refit(
    starts: np.ndarray,
    rows: np.ndarray,
    signs: np.ndarray,
    values: np.ndarray,
    field: np.ndarray,
    amplitudes: np.ndarray,
    saturated: np.ndarray,
    noise: np.ndarray,
    sweeps: int,
) -> None:
    """Robust weighted least squares by coordinate descent; updates `values` and `field`.

    Given the sign of a row's field, its amplitude is a linear measurement. Where the field is
    within the noise, the expected sign stands in for it.
    """
    for _ in range(sweeps):
        for entry in range(len(values)):
            pull, total = 0.0, 0.0
            for at in range(starts[entry], starts[entry + 1]):
                row = rows[at]
                amplitude = amplitudes[row]
                if np.isnan(amplitude) or (saturated[row] and abs(field[row]) > amplitude):
                    continue
                odds = amplitude * field[row] / noise[row]
                side = math.tanh(odds) if abs(odds) < 20 else math.copysign(1.0, odds)
                residual = side * amplitude - field[row]
                weight = 1 / (noise[row] + residual**2 / _OUTLIER_VARIANCES)
                pull += weight * signs[at] * residual
                total += weight
            if total > 0:
                values[entry] += pull / total
                for at in range(starts[entry], starts[entry + 1]):
                    field[rows[at]] += signs[at] * pull / total


@kernel
def linked_groups(
    starts: np.ndarray, rows: np.ndarray, magnitudes: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Label entries that are joined through rows in which both exceed `needed`."""
    parent = np.arange(len(magnitudes))
    holder = np.full(len(needed), -1)
    for entry in range(len(magnitudes)):
        for row in rows[starts[entry] : starts[entry + 1]]:
            if magnitudes[entry] > needed[row]:
                if holder[row] >= 0:
                    parent[_root(parent, entry)] = _root(parent, holder[row])
                holder[row] = entry
    for entry in range(len(magnitudes)):
        parent[entry] = _root(parent, entry)
    return parent


@subkernel
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
