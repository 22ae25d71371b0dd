"""Two clusters in a stochastic block model, after Abbe and Sandon, in near-linear time."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_SWEEPS = 10
# Power iteration takes this many steps for each doubling of the vertices.
_STEPS_A_DOUBLING = 8


class _Agreement:
    """The log-odds that two vertices share a cluster, for all pairs.

    They are `edge` for a pair that is joined, and −`gap` for any other. So a product with this
    dense matrix takes time in proportion to the edges.
    """

    def __init__(self, graph: sparse.csr_array, within: float, across: float) -> None:
        self.graph = graph
        self.edge, self.gap = math.log(within / across), math.log((1 - across) / (1 - within))

    def times(self, labels: np.ndarray) -> np.ndarray:
        return (self.edge + self.gap) * (self.graph @ labels) - self.gap * (labels.sum() - labels)

    def of_vertex(self, vertex: int, labels: np.ndarray, total: float) -> float:
        """One row of `times`, given the `total` of the labels."""
        joined = self.graph.indices[self.graph.indptr[vertex] : self.graph.indptr[vertex + 1]]
        return (self.edge + self.gap) * labels[joined].sum() - self.gap * (total - labels[vertex])


def degree_profiling(count: int, edges: np.ndarray, within: float, across: float) -> np.ndarray:
    """Labels ±1 for `count` vertices, from the `edges` (edge, end) and the chances of one `within`
    a cluster and `across` the two.

    A rough split is refined by giving each vertex the label under which its numbers of edges into
    the two clusters are likeliest. The method has no guarantee for a few vertices or an empty
    cluster, so it starts from three splits and keeps the likeliest outcome. It takes
    O((count + edges)·log count) steps.
    """
    u, v = np.unique(np.vstack([edges, edges[:, ::-1]]), axis=0).T
    graph = sparse.csr_array((np.ones(len(u)), (u, v)), shape=(count, count))
    agreement = _Agreement(graph, within, across)
    _, components = connected_components(graph, directed=False)
    splits = (
        _leading_direction(agreement) >= 0,
        components == np.bincount(components).argmax(),
        np.ones(count, bool),
    )
    outcomes = [_refine(agreement, np.where(split, 1.0, -1.0)) for split in splits]
    return max(outcomes, key=lambda labels: labels @ agreement.times(labels))


def _leading_direction(agreement: _Agreement) -> np.ndarray:
    """The eigenvector of the largest eigenvalue, roughly, by power iteration."""
    degrees = np.diff(agreement.graph.indptr)
    # The shift outweighs the negative eigenvalues: that of the missing edges, and those of chance,
    # which reach to about twice the root of the degree.
    chance = 2 * (agreement.edge + agreement.gap) * math.sqrt(degrees.max())
    shift = agreement.gap * len(degrees) + chance
    direction = np.random.default_rng(0).normal(size=len(degrees))
    for _ in range(_STEPS_A_DOUBLING * len(degrees).bit_length()):
        direction = agreement.times(direction) + shift * direction
        direction /= np.linalg.norm(direction)
    return direction


def _refine(agreement: _Agreement, labels: np.ndarray) -> np.ndarray:
    for _ in range(_SWEEPS):
        outvoted, total = np.flatnonzero(labels * agreement.times(labels) < 0), labels.sum()
        if not outvoted.size:
            break
        # One at a time, since two that turn together may undo each other.
        for vertex in outvoted.tolist():
            if labels[vertex] * agreement.of_vertex(vertex, labels, total) < 0:
                labels[vertex], total = -labels[vertex], total - 2 * labels[vertex]
    return labels
