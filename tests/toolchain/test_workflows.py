from contextlib import suppress

import numpy as np
import pytest
import tifffile
from PIL import Image

import phaseless as pl
from phaseless.recovery import _threads


def test_a_run_decodes_to_its_scene_in_the_scenes_units(run, scene):
    result = pl.decode(run)
    assert result["status"].values.tolist() == ["ok"] * 3
    assert result.attrs["scene_shape"] == [64, 64]
    assert (result["index"].values[:, 6:] == -1).all()
    assert pl.distance(pl.signal_of(result, 2), scene) < 0.002 * np.linalg.norm(scene.values)


def test_decoding_does_not_use_the_truth(run):
    assert pl.decode(run.drop_nodes("truth")).identical(pl.decode(run))


def test_a_given_calibration_is_used(run):
    calibration = pl.calibrate(run)
    calibration["responsivity_dn_per_s"] *= 4
    halved = pl.decode(run, calibration)["value"]
    np.testing.assert_allclose(2 * halved, pl.decode(run)["value"], rtol=1e-6)


def test_counts_depend_on_the_seed_and_not_on_the_threads(scene, monkeypatch):
    def counts(threads, seed):
        monkeypatch.setattr(_threads, "all_cores", lambda: threads)
        return pl.simulate(pl.Cphase(scene.n, 6), scene, frames=9, seed=seed)["counts"].values

    np.testing.assert_array_equal(counts(1, seed=5), counts(4, seed=5))
    assert (counts(1, seed=5) != counts(1, seed=6)).mean() > 0.8


def test_the_user_is_told_when_scanning_is_cheaper(caplog):
    pl.simulate(pl.Cphase(64, 4), np.eye(8))
    assert "more rows" in caplog.text


@pytest.mark.parametrize("name", ["a.png", "a.TIF", "a.npy"])
def test_a_scene_keeps_its_values_and_shape(tmp_path, name):
    pixels = np.arange(12, dtype=np.uint16).reshape(3, 4) * 5000
    write = {
        "png": lambda p, a: Image.fromarray(a).save(p),
        "TIF": tifffile.imwrite,
        "npy": np.save,
    }
    write[name[2:]](tmp_path / name, pixels)
    np.testing.assert_array_equal(pl.read_scene(tmp_path / name), pixels)


@pytest.mark.parametrize(
    "bench",
    [
        pl.Instrument(detector=pl.Photodiode(adc_bits=6)),
        pl.Instrument(detector=pl.Photodiode(gain_dn_per_e=1e-9)),
        pl.Instrument(photons=1e-6, detector=pl.PhotonCounter()),
    ],
)
def test_a_blind_detector_does_not_prove_a_dark_scene(bench, scene):
    assert (
        pl.decode(pl.simulate(pl.Fringe(scene.n, 6), scene, bench))["status"].values[0] == "failed"
    )


def test_a_coarse_adc_does_not_fake_a_nonlinearity(scene):
    bench = pl.Instrument(detector=pl.Photodiode(adc_bits=8, offset_dn=2, gain_dn_per_e=2e-3))
    result = pl.decode(pl.simulate(pl.Fringe(scene.n, 6), scene, bench))
    assert pl.distance(pl.signal_of(result), scene) < 3 * np.linalg.norm(result["stderr"])


def test_a_result_in_a_signals_place_points_to_its_field(run, scene):
    design = pl.Fringe(scene.n, 6)
    for whole in (pl.decode(run), pl.recover(design, design.intensities(scene))):
        with pytest.raises(pl.InputError, match="field_of"):
            pl.focus(whole)
    with pytest.raises(pl.InputError, match="frames is a DataTree; give"):
        pl.simulate(design, scene, frames=run)


def test_an_unfinished_output_points_to_resuming(tmp_path):
    design = pl.Prony(8, 1)
    with suppress(KeyboardInterrupt), pl.RunWriter(tmp_path / "run.zarr", design) as writer:
        writer.append(np.ones(design.rows))
        raise KeyboardInterrupt
    with pytest.raises(pl.InputError, match="unfinished; go on with --resume"):
        pl.RunWriter(tmp_path / "run.zarr", design)
