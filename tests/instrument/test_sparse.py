import numpy as np
import pytest

import phaseless as pl


def test_entries_are_sorted_and_can_be_made_dense():
    x = pl.Sparse(5, [3, 0], [2, -1])
    assert x.indices.tolist() == [0, 3]
    assert x.to_dense().tolist() == [-1, 0, 0, 2, 0]
    assert x == pl.Sparse(5, [0, 3], [-1.0, 2.0])


@pytest.mark.parametrize(
    ("indices", "values", "cause"),
    [
        ([1, 1], [1, 2], "repeated"),
        ([5], [1], "out of place"),
        ([-1], [1], "out of place"),
        ([0.5], [1], "whole numbers"),
        ([1], [np.nan], "NaN"),
        ([1], [1, 2], "one length"),
        ([1], ["a"], "numbers"),
    ],
)
def test_bad_entries_are_refused(indices, values, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.Sparse(5, indices, values)


def test_distance_ignores_the_global_phase_and_nothing_else():
    x = np.array([1, 2j, 0, -3])
    assert pl.distance(x, np.exp(0.7j) * x) < 1e-15
    assert pl.distance([3, 0, 4], pl.Sparse(3, [0], [-3])) == 4
    assert pl.distance([1, 1], [1, -1]) == 2
