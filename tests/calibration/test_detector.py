import numpy as np
import pytest

import phaseless as pl
from phaseless.calibration._convert import convert
from phaseless.calibration._run import calibrate_run
from phaseless.datasets._xarray import to_record

DETECTOR = pl.Photodiode(
    gain_dn_per_e=0.37,
    read_noise_e=8,
    offset_dn=211,
    dark_current_e_per_s=90,
    quantum_efficiency=0.55,
    full_well_e=9e4,
    adc_bits=16,
)


@pytest.fixture(scope="module")
def long_run(scene):
    bench = pl.Instrument(photons=1500, detector=DETECTOR)
    return pl.simulate(pl.Cphase(scene.n, 6), scene, bench, frames=100)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gain_dn_per_e", 0.37),
        ("read_noise_e", 8),
        ("offset_dn", 211),
        ("dark_current_e_per_s", 90),
        ("quantum_efficiency", 0.55),
        ("saturation_e", 9e4),
    ],
)
def test_darks_and_flats_give_the_detector_back(long_run, name, truth):
    calibration = pl.calibrate(long_run.drop_nodes("truth"))
    assert calibration[name].item() == pytest.approx(truth, rel=0.02)
    assert abs(calibration[name] - truth) < 4 * calibration[f"{name}_stderr"]


def test_intensities_are_in_scene_units_with_the_right_variance(long_run, scene):
    run, truth = to_record(long_run), pl.Cphase(scene.n, 6).intensities(scene)
    calibration, frames = calibrate_run(run), run.read(0, 100)
    converted = [convert({k: v[i] for k, v in frames.items()}, calibration) for i in range(100)]
    values, variance, saturated = map(np.array, zip(*converted, strict=True))
    assert 0 < saturated.mean() < 0.02
    assert (truth[saturated.all(axis=0)] > values.mean(axis=0)[saturated.all(axis=0)]).all()
    clear = ~saturated.any(axis=0)
    assert ((values - truth) ** 2 / variance.mean(axis=0))[:, clear].mean() == pytest.approx(
        1, 0.06
    )
