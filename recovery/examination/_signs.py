"""The signs of a real scene under real masks and a curved wavefront.

Two pixels whose wavefront differs by φ interfere by cos φ. A decoder that knows nothing of φ gets
their relative sign wrong once φ passes a quarter turn, and small corrections cannot bring it back.
"""

import numpy as np

from phaseless.instrument.masks import ShownMasks, Sparse, sorted_sparse
from phaseless.recovery.core import Readings, thresholds

_SWEEPS = 10


def settle_signs(shown: ShownMasks, readings: Readings, scene: Sparse) -> tuple[Sparse, bool]:
    """The scene with the likeliest signs, and whether no other choice of them fits as well."""
    columns, sizes = shown.columns(scene.indices), np.abs(scene.values)
    rows = np.flatnonzero(readings.exact & (np.count_nonzero(columns, axis=1) > 1))
    if len(sizes) < 2 or not len(rows):
        return scene, len(sizes) < 2
    parts, readings = columns[rows] * sizes, readings.select(rows)
    alone = np.sum(np.abs(parts) ** 2, axis=1)
    # The cross terms of each pair, matched to the readings; the leading eigenvector agrees with
    # most.
    pulls = (readings.y - alone) / (readings.variance_at(alone) + alone**2)
    agreement = ((parts.conj().T * pulls) @ parts).real / np.outer(sizes, sizes)
    np.fill_diagonal(agreement, 0)
    starts = (np.sign(scene.values), np.where(np.linalg.eigh(agreement)[1][:, -1] < 0, -1.0, 1.0))
    signs, chi2, turned = min(
        (_descend(parts, readings, each) for each in starts), key=lambda r: r[1]
    )
    scatter = max(chi2 / len(rows), 1.0)
    is_settled = bool(turned.min() - chi2 > thresholds.RIVAL_CHI2 * scatter)
    return sorted_sparse(scene.n, scene.indices, sizes * signs), is_settled


def _descend(
    parts: np.ndarray, readings: Readings, signs: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Turn one sign at a time while that helps. Also gives χ², and χ² with each sign turned."""
    field, turned = parts @ signs, np.zeros(len(signs))
    chi2 = readings.deviations(np.abs(field) ** 2).chi2
    for _ in range(_SWEEPS):
        before = chi2
        for entry in range(len(signs)):
            other = field - 2 * signs[entry] * parts[:, entry]
            turned[entry] = readings.deviations(np.abs(other) ** 2).chi2
            if turned[entry] < chi2:
                field, chi2, signs[entry] = other, turned[entry], -signs[entry]
        if chi2 == before:
            break
    return signs, chi2, turned
