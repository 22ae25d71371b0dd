"""From a real bench to a run: files, and the writer."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phaseless as pl

DESIGN, SCENE = pl.Fringe(1024, 8), pl.random_scene(1024, 8)


def volts(intensity, rng):
    """A detector with a dark level of 0.3 V, and 2000 photons for unit intensity."""
    return 0.3 + 1e-4 * (rng.poisson(2000 * intensity) + 20 * rng.normal(size=np.shape(intensity)))


def test_samples_frames_darks_and_flats(cli, rng):
    def save(name, intensity):
        samples = volts(np.repeat(intensity, 4), rng)
        samples[::4] = 9
        table = np.column_stack([np.arange(len(samples)) * 1e-3, samples])
        np.savetxt(name, table, delimiter=",", header="time,volts", comments="")

    pl.save(DESIGN, "design.json")
    save("scope.csv", np.tile(DESIGN.intensities(SCENE), 3))
    for name, level, count in [("dark", 0, 3000), ("dim", 1, 3000), ("bright", 20, 2000)]:
        save(f"{name}.csv", np.full(count, level))
    code, out, _ = cli(
        "import scope.csv --design design.json --samples 4 --settle 1 --dark dark.csv "
        "--shape 32 32 "
        "--flat dim.csv --flat bright.csv --flat-intensity 1 --flat-intensity 20 -o run.zarr --json"
    )
    assert (code, json.loads(out)["frames"]) == (0, 3)
    result = pl.decode("run.zarr")
    assert (result["status"].values.tolist(), result["value"].units) == (["ok"] * 3, "scene")
    assert pl.distance(pl.signal_of(result, 2), SCENE) < 2 * np.linalg.norm(result["stderr"][2])


@pytest.mark.parametrize("design", [DESIGN, pl.Cphase(1024, 8)], ids=str)
def test_a_run_without_calibration_decodes_and_says_so(cli, design, rng):
    pl.save(design, "design.json")
    np.save("trace.npy", volts(design.intensities(SCENE), rng))
    cli("import trace.npy --design design.json -o run.zarr")
    code, out, _ = cli("decode run.zarr -o result.zarr")
    assert (code, "estimated from the residuals" in out) == (0, True)
    assert pl.distance(pl.signal_of(pl.load("result.zarr")).to_dense() / 0.2**0.5, SCENE) < 0.02
    assert "no calibration readings" in cli("calibrate run.zarr -o cal.zarr")[2]


def test_frames_may_be_rows_or_columns_of_an_array(tmp_path, rng):
    frames = rng.random((3, DESIGN.rows))
    for array, column in [(frames, None), (frames.T, "all")]:
        np.save(tmp_path / "a.npy", array)
        np.testing.assert_array_equal(
            pl.import_run(tmp_path / "a.npy", DESIGN, column)["counts"], frames
        )
    with pytest.raises(pl.InputError, match="--column"):
        pl.import_run(tmp_path / "a.npy", DESIGN)


def test_the_designs_length_settles_an_empty_row(tmp_path):
    for text, counts in [("5\n\n3\n9\n", [5, np.nan, 3, 9]), ("5\n\n3\n9\n1\n", [5, 3, 9, 1])]:
        (tmp_path / "a.txt").write_text(text)
        run = pl.import_run(tmp_path / "a.txt", pl.Prony(8, 1), saturation=9)
        np.testing.assert_array_equal(run["counts"][0], counts)
        np.testing.assert_array_equal(
            run["flags"][0], 2 * np.isnan(counts) + (np.array(counts) == 9)
        )


@pytest.mark.parametrize(
    ("values", "more", "words"),
    [
        (np.ones(7), "", "a.npy: has 7 samples"),
        (np.full(4, 1j), "", "complex"),
        (np.ones(4), "--settle 1", "settle is 1"),
    ],
)
def test_what_does_not_fit_the_design_is_refused(cli, values, more, words):
    pl.save(pl.Prony(8, 1), "design.json")
    np.save("a.npy", values)
    code, _, err = cli(f"import a.npy --design design.json -o run.zarr {more}")
    assert (code, words in err, Path("run.zarr").exists()) == (2, True, False)


def test_a_writer_commits_each_frame_and_keeps_others_out(tmp_path, rng):
    path, frames = tmp_path / "run.zarr", volts(np.tile(DESIGN.intensities(SCENE), (4, 1)), rng)
    options = {"calibration": {"dark": volts(np.zeros(500), rng)}, "shape": (32, 32)}
    with pytest.raises(KeyboardInterrupt), pl.RunWriter(path, DESIGN, **options) as writer:
        writer.append(frames[0])
        assert pl.verify(path) == {"kind": "run", "frames": 1, "complete": False}
        for second in ({"resume": True}, {"overwrite": True}):
            with pytest.raises(pl.InputError, match="another writer"):
                pl.RunWriter(path, DESIGN, **options, **second)
        with pytest.raises(pl.InputError, match="readings a frame"):
            writer.append(frames[1, :-1])
        raise KeyboardInterrupt
    with pl.RunWriter(path, DESIGN, **options, resume=True) as writer:
        writer.append(frames[writer.committed :])
    with pytest.raises(pl.InputError, match="closed"):
        writer.append(frames[0])
    np.testing.assert_array_equal(xr.open_zarr(path)["counts"], frames)
    assert set(pl.decode(path)["status"].values) == {"ok"}


def test_a_real_bench_can_give_every_calibration_exposure(tmp_path):
    simulated = pl.simulate(DESIGN, SCENE, pl.Instrument.preset("slm-camera"), shape=(32, 32))
    known = {
        "calibration": simulated["calibration"].to_dataset(),
        "bench": simulated.attrs["bench"],
    }
    counts = simulated["counts"].where(simulated["flags"] == 0)
    with pl.RunWriter(
        tmp_path / "run.zarr", DESIGN, shape=(32, 32), monitor=True, **known
    ) as writer:
        writer.append(counts, monitor=simulated["monitor"])
    np.testing.assert_allclose(
        pl.decode(tmp_path / "run.zarr")["value"], pl.decode(simulated)["value"], 1e-5
    )


@pytest.mark.parametrize(
    ("calibration", "words"),
    [
        ({"flat": np.ones(9)}, "lack 'dark'"),
        ({"drak": 1}, "unknown"),
        ({"dark": np.ones(9), "dark_exposure": [1, 2]}, "shape"),
    ],
)
def test_bad_calibration_readings_are_refused(tmp_path, calibration, words):
    with pytest.raises(pl.InputError, match=words):
        pl.RunWriter(tmp_path / "run.zarr", DESIGN, calibration=calibration)


@pytest.fixture
def lab(tmp_path, rng):
    """Imports a trace with a dark and two flats, each file named by its light."""
    light = {
        "trace": DESIGN.intensities(SCENE),
        **{each: np.full(4000, each) for each in (0, 2, 10)},
    }

    def call(sign=1, dark=0, flats=(2, 10), **options):
        for name, intensity in light.items():
            np.save(tmp_path / f"{name}.npy", sign * volts(intensity, rng))
        trace, dark, *flats = (tmp_path / f"{each}.npy" for each in ("trace", dark, *flats))
        return pl.decode(pl.import_run(trace, DESIGN, dark=dark, flats=flats, **options))

    return call


def test_a_detector_that_falls_with_light_needs_invert(lab):
    assert "--invert" in lab(-1, flat_intensities=(2, 10))["message"].item()
    assert pl.distance(pl.signal_of(lab(-1, flat_intensities=(2, 10), invert=True)), SCENE) < 0.02


def test_flats_that_make_no_sense_are_reported(lab, caplog):
    assert lab(flat_intensities=(10, 2))["value"].units == "DN^0.5"
    assert "do not follow their stated intensities" in caplog.text
    lab(dark=2, flats=(0,))
    assert "no brighter than the dark" in caplog.text
