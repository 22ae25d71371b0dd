import numpy as np
import pytest

import phaseless as pl
from phaseless.recovery.core._readings import prepare


def test_the_variance_law_is_found_again(rng):
    y = rng.exponential(1.5, 1000)
    readings = prepare(1000, y, 0.02 + 0.1 * y + 0.003 * y**2, None)
    assert readings.unit == 1
    np.testing.assert_allclose(readings.law, [0.02, 0.1, 0.003], rtol=1e-6)


def test_variances_that_follow_no_law_are_kept_within_a_factor_of_two(rng):
    y, variance = rng.exponential(1.5, 1000), 10 ** rng.uniform(-6, 0, 1000)
    ratio = prepare(1000, y, variance, None).variance_at(y) / variance
    assert 0.5 <= ratio.min() <= np.quantile(ratio, 0.95) <= 2


def test_masked_readings_are_missing():
    readings = prepare(2, np.ma.array([1.0, 7.0], mask=[False, True]), None, None)
    assert readings.exact.tolist() == [True, False]


@pytest.mark.parametrize(
    ("y", "variance", "cause"),
    [
        ([1, np.inf], None, "infinite"),
        ([1, 1j], None, "real intensities"),
        ([1, 1], -1, "negative"),
        ([1, 1], [1, np.nan], "NaN"),
        ([1, 1], [1, 1, 1], "shape"),
    ],
)
def test_bad_readings_are_refused(y, variance, cause):
    with pytest.raises(pl.InputError, match=cause):
        prepare(2, y, variance, None)
