import json

import numpy as np
import pytest
from PIL import Image

import phaseless as pl


def test_a_real_ccd_agrees_with_the_reference_implementation(data, cli):
    code, out, _ = cli("calibrate -o cal.zarr --json", data / "emva-ccd" / "EMVA1288_Data.txt")
    assert code == 0
    for name, expected in json.loads((data / "emva-ccd" / "expected.json").read_text()).items():
        assert json.loads(out)[name] == pytest.approx(expected, rel=1e-3)


@pytest.fixture
def descriptor(tmp_path, rng):
    """A camera with a gain of 0.5, 8 e- of read noise, an efficiency of 0.6, and no patterns."""
    lines = ["v 3.0", "n 12 80 60"]
    points = [(f"b 1000 {each}", each, 2) for each in range(500, 16000, 1000)] + [("d 1000", 0, 2)]
    for number, (line, photons, pictures) in enumerate(points):
        lines.append(line)
        for copy in range(pictures):
            electrons = rng.poisson(0.6 * photons, (60, 80)) + 8 * rng.normal(size=(60, 80))
            counts = np.rint(40 + 0.5 * electrons).clip(0, 4095).astype(np.uint16)
            Image.fromarray(counts).save(tmp_path / f"{number} {copy}.png")
            lines.append(f"i {number} {copy}.png")
    (tmp_path / "series.txt").write_text("\n".join(lines))
    return tmp_path / "series.txt"


def test_a_series_with_one_exposure_and_no_stacks(descriptor):
    calibration = pl.calibrate(descriptor)
    for name, truth in {"gain_dn_per_e": 0.5, "read_noise_e": 8, "quantum_efficiency": 0.6}.items():
        assert calibration[name].item() == pytest.approx(
            truth, abs=4 * calibration[f"{name}_stderr"].item()
        )
        assert calibration[f"{name}_stderr"] < 0.02 * truth
    assert {"dark_current_e_per_s", "dsnu_e", "prnu_percent"} <= calibration.undetermined.keys()


def test_a_series_calibrates_a_run_on_a_region_of_that_camera(descriptor, scene):
    camera = pl.Camera(region=(3, 3), gain_dn_per_e=0.5, read_noise_e=8, offset_dn=40, adc_bits=12)
    run = pl.simulate(
        pl.Fringe(scene.n, 12), scene, pl.Instrument(exposure_s=1e-6, detector=camera)
    )
    result = pl.decode(run, pl.calibrate(descriptor))
    assert result["value"].units == "DN^0.5"
    assert result["reduced_chi2"].item() == pytest.approx(1, abs=0.15)
    np.testing.assert_array_equal(pl.signal_of(result).indices, scene.indices)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("n 12 80 60", "n 12 60 80", "correct its line"),
        ("n 12 80 60", "n 12 80000 600000", "GiB"),
        ("b 1000 500\n", "b 1000\n", "line 3 .* 'b exposure_ns photons'"),
        ("i 0 1.png\n", "", "fewer than two pictures"),
        ("i 0 1.png", "i gone.png", "gone.png: no such file"),
        ("d 1000", "d 2000", "no dark pair has the exposure"),
    ],
)
def test_a_bad_descriptor_is_refused(descriptor, old, new, cause):
    descriptor.write_text(descriptor.read_text().replace(old, new, 1))
    with pytest.raises(pl.InputError, match=cause):
        pl.calibrate(descriptor)
