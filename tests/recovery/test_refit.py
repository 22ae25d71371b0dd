import numpy as np
import pytest
from signals import noisy

from phaseless.recovery.core import _refit
from phaseless.recovery.core._readings import prepare


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_refit_is_as_accurate_as_its_error_bars_say(is_complex, rng):
    masks = np.exp(2j * np.pi * rng.random((120, 6)))
    x = rng.uniform(1, 2, 6) * (np.exp(6j * rng.random(6)) if is_complex else 1)
    errors, predicted = [], []
    for _ in range(150):
        readings = prepare(120, *noisy(np.abs(masks @ x) ** 2, 200, rng), None)
        truth = x / readings.unit
        values = _refit.refit(masks, readings, truth * rng.uniform(0.9, 1.1, 6)).values
        overlap = np.vdot(values, truth)
        errors.append(np.abs(values * overlap / abs(overlap) - truth) ** 2)
        predicted.append(_refit.standard_errors(masks, readings, values) ** 2)
    assert np.mean(errors) / np.mean(predicted) == pytest.approx(1, abs=0.15)
