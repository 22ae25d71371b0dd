"""ExpanderSketch (Larsen, Nelson, Nguyen and Thorup): the heavy hitters, from block A alone."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from phaseless.instrument.masks import digits_needed
from phaseless.instrument.masks.cphase import DEGREE, PRIME, SYMBOL_BITS, PaperLayout, bucket_of
from phaseless.recovery.cphase._reed_solomon import decode_index
from phaseless.recovery.cphase._sketch import Sketch


def expander_sketch(sketch: Sketch) -> np.ndarray:
    """Read each bucket's message, link the buckets that name each other, decode each cluster."""
    operator, layout = sketch.operator, sketch.operator.layout
    symbols, names, lit = _read_messages(layout, sketch.amplitudes[sketch.blocks["A"]])
    graph = _link(layout, names, lit)
    digits, found = max(digits_needed(operator.n, PRIME), 1), set()
    for cluster in _clusters(graph, layout.buckets, digits):
        chunks, buckets = np.divmod(cluster, layout.buckets)
        index = decode_index(
            dict(zip(chunks.tolist(), symbols[cluster].tolist(), strict=True)), digits
        )
        if index is not None and index < operator.n:
            homes = [
                bucket_of(operator.seed, layout.groups, layout.name_bits, c, index) for c in chunks
            ]
            if np.mean(homes == buckets) > 0.5:
                found.add(index)
    return np.array(sorted(found), np.int64)


def _read_messages(
    layout: PaperLayout, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bucket's symbol and names, and whether it is lit. A bit is the brighter of two rows."""
    pairs = np.nan_to_num(amplitudes).reshape(-1, layout.message_bits, 2)
    messages = (pairs[..., 1] > pairs[..., 0]) @ (1 << np.arange(layout.message_bits))
    shifts = SYMBOL_BITS + layout.name_bits * np.arange(DEGREE)
    names = messages[:, None] >> shifts & 2**layout.name_bits - 1
    return messages % 2**SYMBOL_BITS % PRIME, names, pairs.any(axis=(1, 2))


def _link(layout: PaperLayout, names: np.ndarray, lit: np.ndarray) -> sparse.csr_array:
    """The graph on (chunk, bucket) with an edge wherever both ends name each other."""
    vertices = np.flatnonzero(lit)
    chunks, buckets = np.divmod(vertices, layout.buckets)
    group_starts = buckets >> layout.name_bits << layout.name_bits
    named = layout.neighbours[chunks] * layout.buckets + group_starts[:, None] + names[vertices]
    ends = (np.repeat(vertices, DEGREE), named.ravel())
    claims = sparse.csr_array((np.ones(named.size), ends), shape=(len(lit), len(lit)))
    return claims.multiply(claims.T).tocsr()


def _clusters(graph: sparse.csr_array, buckets: int, smallest: int) -> Iterator[np.ndarray]:
    """Components, cut at their sparsest place until none has two buckets of one chunk."""
    _, labels = connected_components(graph, directed=False)
    large = np.flatnonzero(np.bincount(labels)[labels] >= max(smallest, 2))
    large = large[np.argsort(labels[large], kind="stable")]
    pending = np.split(large, np.flatnonzero(np.diff(labels[large])) + 1)
    while pending:
        cluster = pending.pop()
        if len(np.unique(cluster // buckets)) < len(cluster):
            pending += _sparsest_cut(graph[cluster][:, cluster].toarray(), cluster)
        elif len(cluster) >= smallest:
            yield cluster


def _sparsest_cut(adjacency: np.ndarray, vertices: np.ndarray) -> list[np.ndarray]:
    """Cheeger's sweep along the second eigenvector of the Laplacian."""
    order = np.argsort(np.linalg.eigh(laplacian(adjacency))[1][:, 1])
    ordered = adjacency[np.ix_(order, order)]
    sparsity = [ordered[:at, at:].sum() / min(at, len(order) - at) for at in range(1, len(order))]
    return np.split(vertices[order], [int(np.argmin(sparsity)) + 1])
