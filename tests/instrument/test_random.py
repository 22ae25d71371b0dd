import numpy as np
import pytest
from kernels import compiled
from scipy import stats

from phaseless.instrument import _random

KEY = np.uint64(11)


@pytest.mark.parametrize("mean", [0.05, 3.0, 31.9, 32.0, 150.0, 1e6])
def test_poisson_numbers_follow_their_distribution(mean):
    counts = compiled(_random.poisson_block)(np.full(400_000, mean), KEY, 0)
    edges = np.unique(stats.poisson.ppf(np.r_[1e-4, np.linspace(0.02, 0.98, 40), 1 - 1e-4], mean))
    expected = np.diff(np.r_[0, stats.poisson.cdf(edges, mean), 1]) * len(counts)
    observed = np.bincount(np.searchsorted(edges, counts), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_normal_numbers_follow_their_distribution_into_the_tails():
    numbers = compiled(_random.normal_block)(2_000_000, KEY, 0)
    assert stats.kstest(numbers, "norm").pvalue > 1e-3
    assert np.mean(np.abs(numbers) > 3.7) == pytest.approx(2 * stats.norm.sf(3.7), rel=0.15)


def test_a_number_depends_on_its_position_and_not_on_its_block(rng):
    means = rng.exponential(50, 300)
    whole = compiled(_random.poisson_block)(means, KEY, 0)
    np.testing.assert_array_equal(
        compiled(_random.poisson_block)(means[100:], KEY, 100), whole[100:]
    )
