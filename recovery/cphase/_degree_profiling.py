"""Two clusters in a stochastic block model, after Abbe and Sandon."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

_SWEEPS = 10


def degree_profiling(adjacency: np.ndarray, within: float, across: float) -> np.ndarray:
    """Labels ±1, given the chances of an edge `within` a cluster and `across` the two.

    A rough split is refined by giving each vertex the label under which its numbers of edges into
    the two clusters are likeliest. The method has no guarantee for a few vertices or an empty
    cluster, so it starts from three splits and keeps the likeliest outcome.
    """
    agreement = np.where(
        adjacency, math.log(within / across), math.log((1 - within) / (1 - across))
    )
    np.fill_diagonal(agreement, 0)
    _, components = connected_components(adjacency, directed=False)
    splits = (
        np.linalg.eigh(agreement)[1][:, -1] >= 0,
        components == np.bincount(components).argmax(),
        np.ones(len(adjacency), bool),
    )
    outcomes = [_refine(agreement, np.where(split, 1.0, -1.0)) for split in splits]
    return max(outcomes, key=lambda labels: labels @ agreement @ labels)


def _refine(agreement: np.ndarray, labels: np.ndarray) -> np.ndarray:
    for _ in range(_SWEEPS):
        changed = False
        for vertex in range(len(labels)):
            if labels[vertex] * (agreement[vertex] @ labels) < 0:
                labels[vertex], changed = -labels[vertex], True
        if not changed:
            break
    return labels
