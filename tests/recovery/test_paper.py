"""The paper's claims, each on the stage that it describes."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals import draw, meets_bound, noisy, tail_energy

import phaseless as pl
from phaseless.instrument.masks._design import operator_of
from phaseless.instrument.masks.cphase._codes import PRIME
from phaseless.instrument.masks.cphase._paper_kernels import code_symbol
from phaseless.instrument.masks.cphase._paper_layout import PaperLayout
from phaseless.recovery.core._readings import prepare
from phaseless.recovery.cphase import _expander_sketch, _paper
from phaseless.recovery.cphase._degree_profiling import degree_profiling
from phaseless.recovery.cphase._reed_solomon import decode_index
from phaseless.recovery.cphase._sketch import Sketch, strongest

N, K = 2**16, 5


class Stages:
    """One signal taken through the decoder, with what each stage gave in the scene's units."""

    def __init__(self, family, seed):
        design = pl.Cphase(N, K, seed=seed, profile="paper")
        x = draw(family, N, K, np.random.default_rng(seed), tail_pixels=600)
        self.x, self.dense = x, x.to_dense()
        readings = prepare(design.rows, design.intensities(x), None, None)
        sketch = Sketch(operator_of(design), readings)
        self.s0 = _expander_sketch.expander_sketch(sketch)
        magnitudes = _paper.count_sketch(sketch, self.s0)
        self.magnitudes = magnitudes * readings.unit
        top = strongest(magnitudes, 5 * K)
        self.s1 = self.s0[top]
        level = _paper.estimate_tail_level(sketch, self.s1)
        self.tail_level = level * readings.unit**2
        count = _paper.prune(sketch, magnitudes[top], level)
        self.s2 = self.s1[:count]
        self.signs = _paper.amplified_signs(sketch, self.s2, magnitudes[top][:count])

    def tail(self, count):
        return tail_energy(self.x, count)

    def outside(self, indices):
        return np.sum(np.delete(self.dense, indices) ** 2)


@pytest.fixture(scope="module", params=["power law", "flat tail", "geometric"])
def stages(request):
    return Stages(request.param, seed=1)


def test_lemma_1_rows_are_of_order_k_log_n():
    def ratio(n, k):
        return PaperLayout.choose(n, k).rows(n) / (k * math.log2(n))

    assert ratio(2**50, 10) < 1.5 * ratio(2**20, 10)
    # F: Σ l·2^l·(log 5k − l + 2)⁴ ≤ 20k·log(10k)·Σ i⁴/2^i, and that sum is about 150.
    for k in (10, 1000, 10**5):
        ladder = PaperLayout.choose(2**40, k).ladder
        assert sum(rows for rows, _, _ in ladder) <= 5 * 20 * k * math.log2(10 * k) * 150


def test_theorem_3_every_heavy_hitter_is_found(stages):
    heavy = np.flatnonzero(stages.dense**2 > stages.tail(10 * K) / (10 * K))
    assert len(heavy) >= K
    assert set(heavy) <= set(stages.s0)
    assert len(stages.s0) <= 16 * (10 * K)


def test_lemma_2_count_sketch_is_accurate(stages):
    errors = (stages.magnitudes - np.abs(stages.dense[stages.s0])) ** 2
    assert errors.max() <= stages.tail(K) / (10 * K)


def test_lemma_3_the_top_5k_leave_little_outside(stages):
    assert 1.2 * stages.tail(K) >= stages.outside(stages.s1) >= stages.tail(10 * K)


def test_lemma_4_the_tail_level_is_bracketed(stages):
    assert stages.tail(K) / K >= stages.tail_level >= 0.2 * stages.tail(10 * K) / K


def test_lemma_5_pruning_loses_little(stages):
    assert stages.outside(stages.s2) <= 1.3 * stages.tail(K)


def test_lemma_6_the_relative_signs_are_right(stages):
    assert abs(stages.signs @ np.sign(stages.dense[stages.s2])) == len(stages.s2)


def test_pruning_drops_entries_below_the_noise_of_their_level():
    design = pl.Cphase(N, K, profile="paper")
    sketch = Sketch(operator_of(design), prepare(design.rows, np.zeros(design.rows), None, None))
    threshold = math.sqrt(K / operator_of(design).layout.ladder[1][1])
    assert _paper.prune(sketch, np.array([9, 9, 1.01 * threshold, 0.99 * threshold]), 1.0) == 3


@pytest.mark.parametrize("family", ["gaussian", "equal", "fewer", "zero", "power law", "flat tail"])
def test_theorems_1_and_2_the_bound_holds(family, rng):
    design, x = pl.Cphase(N, K, profile="paper"), draw(family, N, K, rng, tail_pixels=600)
    assert meets_bound(pl.recover(design, design.intensities(x)).signal, x, K)


def test_wrong_signs_are_not_ok(monkeypatch, rng):
    monkeypatch.setattr(_paper, "amplified_signs", lambda _, indices, __: np.ones(len(indices)))
    design, x = pl.Cphase(N, K, profile="paper"), pl.Sparse(N, [1, 2, 3], [1, -1, 1])
    assert pl.recover(design, *noisy(design.intensities(x), 100, rng)).status != "ok"


def test_the_bernoulli_tables_have_the_papers_densities():
    design = pl.Cphase(N, K, profile="paper")
    layout, lit = (
        operator_of(design).layout,
        operator_of(design).sparse_columns(np.arange(300)).rows,
    )
    edges = layout.blocks(N)["E"].start + np.cumsum([0, *(t.rows for t in layout.bernoulli_tables)])
    spacings = [K] * layout.tail_tables
    for level, (_, _, copies) in enumerate(layout.ladder, 1):
        spacings += [2**level * (math.log2(5 * K) - level + 2) ** 2] * copies * layout.repeats
    densities = np.histogram(lit, edges)[0] / np.diff(edges) / 300
    np.testing.assert_allclose(densities * spacings, 1, rtol=0.04)


@pytest.mark.parametrize("vertices", [12, 200])
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_theorem_4_degree_profiling_finds_the_clusters(vertices, share, rng):
    labels = np.where(rng.random(vertices) < share, 1, -1)
    within, across = (min(each * math.log(vertices) / vertices, 0.95) for each in (8, 0.5))
    chances = np.where(np.outer(labels, labels) > 0, within, across)
    upper = np.triu(rng.random(chances.shape) < chances, 1)
    assert abs(degree_profiling(vertices, np.argwhere(upper), within, across) @ labels) == vertices


def test_theorem_4_degree_profiling_needs_no_table_of_all_pairs(rng):
    """Such a table would take 20 GB."""
    vertices, degree = 50_000, 50
    labels = rng.choice([-1, 1], vertices)
    pairs = rng.integers(vertices, size=(vertices * degree, 2))
    is_within = labels[pairs].prod(axis=1) > 0
    edges = pairs[(is_within | (rng.random(len(pairs)) < 0.1)) & (pairs[:, 0] != pairs[:, 1])]
    within = 2 * degree / vertices
    tracemalloc.start()
    found = degree_profiling(vertices, edges, within, within / 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(found @ labels) == vertices
    assert peak < 400 * len(edges)


@pytest.mark.parametrize("lost", range(3))
def test_theorem_1_amplification_outvotes_tables_that_are_wrong(lost):
    """Five of nine tables read a scene with one sign turned: a whole repeat, and one copy of each
    other. No single table, and no plain majority, can be relied on; the majority of majorities can.
    """
    design, indices = pl.Cphase(N, 10, profile="paper"), np.array([5, 600, 7000])
    values, operator = np.array([3.0, -2.0, 1.5]), operator_of(design)
    y, turned = (
        design.intensities(pl.Sparse(N, indices, values * each)) for each in (1, [1, -1, 1])
    )
    layout = operator.layout
    (below, _, times), (rows, _, copies) = layout.ladder[:2]
    assert (layout.repeats, copies) == (3, 3)
    first = layout.blocks(N)["F"].start + below * times * layout.repeats
    for repeat, copy in np.ndindex(3, 3):
        if lost in (repeat, copy):
            table = slice(start := first + (3 * repeat + copy) * rows, start + rows)
            y[table] = turned[table]
    readings = prepare(design.rows, y, None, None)
    signs = _paper.amplified_signs(
        Sketch(operator, readings), indices, np.abs(values) / readings.unit
    )
    assert abs(signs @ np.sign(values)) == 3


@given(st.integers(0, PRIME**3 - 1), st.permutations(range(10)), st.integers(0, 3))
def test_the_code_corrects_errors_and_erasures(index, order, errors):
    symbols = {chunk: code_symbol(index, chunk) for chunk in order[: 3 + 2 * errors]}
    for chunk in order[:errors]:
        symbols[chunk] = (symbols[chunk] + 1 + chunk) % PRIME
    assert decode_index(symbols, 3) == index


@pytest.mark.parametrize("n", [2**10, 2**30, 2**40, 2**53])
def test_the_chunks_are_linked_by_an_expander(n):
    neighbours = PaperLayout.choose(n, 2).neighbours
    adjacency = np.eye(len(neighbours))[neighbours].sum(axis=1)
    assert (adjacency == adjacency.T).all()
    assert np.linalg.eigvalsh(adjacency)[-2] <= 2 * math.sqrt(2)


def test_two_indices_that_are_linked_by_mistake_are_cut_apart():
    from scipy import sparse

    petersen = np.eye(10)[PaperLayout.choose(2**10, 2).neighbours].sum(axis=1)
    graph = np.kron(petersen, np.eye(2))
    graph[0, 3] = graph[3, 0] = 1
    clusters = _expander_sketch._clusters(sparse.csr_array(graph), buckets=2, smallest=3)
    assert sorted(sorted(each) for each in clusters) == [[*range(0, 20, 2)], [*range(1, 20, 2)]]
