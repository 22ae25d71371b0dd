import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from kernels import compiled
from reference import GOLDEN, combine, cphase_column, fringe_column, paper_column, scatter

import phaseless as pl
from phaseless.instrument.masks._design import describe_design, operator_of
from phaseless.instrument.masks.numerics import _hash

words = st.integers(0, 2**64 - 1)


def test_the_mixer_is_splitmix64():
    assert compiled(_hash.mix)(np.uint64(GOLDEN)) == 0xE220A8397B1DCDAF


@given(words, words)
def test_the_kernel_keeps_all_64_bits(key, counter):
    assert compiled(_hash.combine)(np.uint64(key), np.uint64(counter)) == combine(key, counter)


@given(words, st.integers(1, 2**53), st.integers(1, 10**5), st.data())
def test_gather_undoes_scatter(key, n, buckets, draws):
    index, labels = draws.draw(st.integers(0, n - 1)), -(-n // buckets)
    place = compiled(_hash.scatter)(np.uint64(key), index, buckets, labels)
    assert place == scatter(key, index, buckets, labels)
    assert compiled(_hash.gather)(np.uint64(key), *place, buckets, labels) == index


@given(st.integers(0, 2**40 - 1), st.integers(0, 2**53))
def test_a_cphase_column_follows_the_documented_format(index, seed):
    for profile, k, reference in [("tuned", 20, cphase_column), ("paper", 2, paper_column)]:
        design = pl.Cphase(2**40, k, seed=seed, profile=profile)
        _, rows, signs = operator_of(design).sparse_columns(np.array([index]))
        assert list(zip(rows, signs, strict=True)) == reference(describe_design(design), index)


@given(st.integers(0, 2**40 - 1), st.integers(0, 2**53), st.sampled_from([1, 8, 12, 7]))
def test_a_fringe_column_follows_the_documented_format(index, seed, buckets):
    design = pl.Fringe(2**40, 3, seed=seed, repetitions=3, buckets=buckets, base=37)
    column = operator_of(design).columns(np.array([index]))[:, 0]
    np.testing.assert_allclose(column, fringe_column(describe_design(design), index), atol=1e-13)
