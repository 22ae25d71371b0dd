"""Panels, and benches that are driven picture by picture. No real hardware is used."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from fields import fidelity
from traces import free_running

import phaseless as pl
from phaseless.datasets.readers import read_array

SHAPE, N = (6, 8), 48
PANEL = pl.Panel(SHAPE, 8, carrier=(1 / 16, 1 / 4))
MODULATOR = {
    "phase_stroke": 0.93,
    "phase_bow_rad": 0.2,
    "extinction_ratio": 25,
    "crosstalk_px": 0.5,
    "fill_factor": 0.93,
    "curvature_waves": 0.25,
    "settling": 0.05,
}
FAULTY = pl.Instrument(
    modulator=pl.Modulator(**MODULATOR),
    optics=pl.Optics(fibre_radius=1.2),
    detector=pl.Photodiode(lag=0.1),
)
FIELD = pl.random_scene(N, N, complex_values=True).to_dense()


def bench_on(panel, instrument=None, **options):
    simulated = pl.SimulatedBench(panel, instrument)
    return simulated, pl.Bench(simulated.show, simulated.read, panel, **options)


def error_of(result, x):
    return pl.distance(pl.field_of(result).ravel(), x.ravel()) / np.linalg.norm(x)


@pytest.fixture(scope="module")
def calibrated():
    simulated, bench = bench_on(PANEL, FAULTY)
    return simulated, bench, bench.calibrate()


def test_a_pictures_phase_is_the_masks_and_the_carriers(rng):
    panel = pl.Panel((3, 2), size=(60, 40))
    mask = np.exp(2j * np.pi * rng.random((3, 2)))
    picture, (y, x) = panel.picture(mask), np.indices((48, 32))
    assert (picture.shape, picture.dtype) == ((60, 40), np.uint8)
    left = np.exp(2j * np.pi * (picture[6:54, 4:36] / 256 - y / 32 - x / 8)) / np.kron(
        mask, np.ones((16, 16))
    )
    assert np.abs(left - left.mean()).max() < 2 * np.pi / 256
    assert np.ptp(picture[:6]) == 0


def test_the_spot_is_where_the_grating_equation_puts_it():
    spot = pl.Panel((16, 16)).spot(wavelength=0.633, pitch=8, focal_length=200_000)
    assert spot["position"] == pytest.approx([200_000 * 0.633 / (8 * period) for period in (32, 8)])
    assert spot["radius"] == pytest.approx([200_000 * 0.633 / (8 * 256)] * 2)


@pytest.mark.filterwarnings("ignore:::hcipy")
@pytest.mark.parametrize(
    "collector",
    [{}, {"fibre_radius": 1.0}, {"pinhole_radius": 0.6, "detector_offset": (0.2, -0.3)}],
)
def test_the_light_at_the_detector_is_what_hcipy_finds(collector, tmp_path, rng):
    import hcipy
    from scipy.ndimage import gaussian_filter

    design, scene = pl.Fringe(16, 1), rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    files = pl.export_masks(design, tmp_path / "m", encoding="blazed", rows=(0, 6))["files"]
    modulator = pl.Modulator(crosstalk_px=0.5, fill_factor=0.93, curvature_waves=0.25)
    ours = pl.propagate(
        tmp_path / "m", scene, pl.Instrument(modulator=modulator, optics=pl.Optics(**collector))
    )
    # Lengths are in units of the aperture, and angles in λ/D.
    pupil, (down, across) = hcipy.make_pupil_grid(64), collector.get("detector_offset", (0, 0))
    around = hcipy.make_uniform_grid(
        [81, 81], [8, 8] if "fibre_radius" in collector else [1.2, 1.2]
    )
    lens = hcipy.FraunhoferPropagator(pupil, around.shifted([8 + across, 2 + down]))
    radii, theirs = np.hypot(around.x, around.y), []
    for name in files:
        phase = gaussian_filter(
            2 * np.pi / 256 * read_array(tmp_path / "m" / name), 0.5, mode="nearest"
        )
        field = ((0.93 * np.exp(1j * phase) + 0.07) * np.kron(scene, np.ones((8, 8)))).ravel()
        field *= np.exp(2j * np.pi * (pupil.x**2 + pupil.y**2))
        focal = 16 * lens(hcipy.Wavefront(hcipy.Field(field, pupil))).electric_field
        if "fibre_radius" in collector:
            mode = np.exp(-((np.pi * radii / 2) ** 2))
            theirs.append(abs(mode @ focal / mode.sum()) ** 2)
        else:
            theirs.append(
                np.mean(np.abs(focal[radii <= collector.get("pinhole_radius", 1e-9)]) ** 2)
            )
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


def test_a_plain_beam_calibrates_the_whole_bench(calibrated, tmp_path):
    calibration = calibrated[2]
    for name, value, within in (
        ("gain_dn_per_e", 2, 0.15),
        ("crosstalk_px", 0.46, 0.05),
        ("lag", 0.1, 0.005),
        ("settling", 0.05, 0.02),
    ):
        assert calibration[name].item() == pytest.approx(value, abs=within), name
    squares = np.add.outer(*(((2 * np.arange(side) + 1) / side - 1) ** 2 for side in SHAPE))
    beam = np.exp((0.5j * np.pi - 1 / 1.2**2) * squares)
    assert fidelity(calibration["beam_map"].values.ravel(), beam.ravel()) > 0.999
    pl.save(calibration, tmp_path / "cal.zarr")
    pl.report(tmp_path / "cal.zarr", tmp_path / "cal.html")
    assert "Beam, wavefront" in (tmp_path / "cal.html").read_text("utf-8")


@pytest.mark.parametrize("is_corrected", [True, False])
@pytest.mark.parametrize(
    "design", [pl.Screens(N, 4), pl.Fringe(N, 3), pl.Cphase(N, 3)], ids=lambda each: each.scheme
)
def test_decoding_applies_the_calibration(calibrated, design, is_corrected):
    simulated, bench, calibration = calibrated
    x = pl.random_scene(N, design.k, complex_values=design.scheme != "cphase").to_dense()
    simulated.illuminate(x := x * (N / design.intensities(x).mean()) ** 0.5)
    run = bench.measure(design, calibration=calibration if is_corrected else None)
    result = pl.decode(run, calibration)
    assert result["status"].item() in ("ok", "approximate"), result["message"].item()
    bar = np.linalg.norm(result["stderr"]) / np.linalg.norm(x)
    assert error_of(result, x) < min(3 * bar, 0.04)


def test_a_camera_is_measured_and_focused_on(calibrated):
    simulated, bench, calibration = calibrated
    simulated.illuminate(medium := pl.Medium(pl.Medium.random((2, 3), N).matrix * N**0.5))
    fields = pl.field_of(
        pl.decode(bench.measure(pl.Screens(N, 4), calibration=calibration), calibration)
    )
    assert fidelity(fields.reshape(medium.matrix.shape), medium.matrix).min() > 0.995
    bench.show(pl.focus(fields[1, 2]), calibration)
    picture = [simulated.read() for _ in range(5)][-1]
    assert picture[1, 2] > 20 * 2e4


@pytest.mark.parametrize(
    "panel", [pl.Panel(SHAPE, 1, carrier=(0, 0)), pl.Panel(SHAPE, 12, "lee", (1 / 144, 1 / 12))]
)
def test_mirrors_and_bare_segments_are_calibrated_too(panel):
    modulator = pl.Modulator(phase_stroke=0.9, extinction_ratio=100, curvature_waves=0.01)
    simulated, bench = bench_on(panel, pl.Instrument(modulator=modulator))
    calibration = bench.calibrate()
    simulated.illuminate(x := FIELD / 1.5)
    assert (
        error_of(
            pl.decode(bench.measure(pl.Screens(N, 4), calibration=calibration), calibration), x
        )
        < 0.02
    )


def test_a_zero_order_that_reaches_the_detector_is_not_ok():
    panel = pl.Panel(SHAPE, 12, "lee", (1 / 144, 1 / 12))
    simulated, bench = bench_on(panel, pl.Instrument(modulator=pl.Modulator(curvature_waves=0.2)))
    calibration = bench.calibrate()
    simulated.illuminate(x := FIELD / 1.5)
    result = pl.decode(bench.measure(pl.Screens(N, 4), calibration=calibration), calibration)
    bar = np.linalg.norm(result["stderr"]) / np.linalg.norm(x)
    assert result["status"].item() == "failed" or error_of(result, x) < 3 * bar, result[
        "message"
    ].item()


def test_the_opposite_phase_sign_conjugates_the_field():
    simulated, bench = bench_on(PANEL, pl.Instrument(modulator=pl.Modulator(phase_sign=-1)))
    simulated.illuminate(FIELD)
    assert (
        fidelity(pl.field_of(pl.decode(bench.measure(pl.Screens(N, 4)))).ravel(), FIELD.conj())
        > 0.99
    )


def test_a_simulated_run_carries_its_panels_calibration(cli, tmp_path):
    (tmp_path / "b.toml").write_text(
        '[modulator]\nencoding = "blazed"\nsuperpixel = 8\ncrosstalk_px = 0.5'
    )
    np.save("x.npy", FIELD.reshape(SHAPE))
    assert cli("simulate --scene x.npy --screens 4 --instrument b.toml -o run.zarr")[0] == 0
    assert cli("decode run.zarr -o result.zarr")[0] == 0
    assert error_of("result.zarr", FIELD) < 0.02


def test_a_sequencer_without_python_calibrates_and_measures(cli):
    simulated = pl.SimulatedBench(PANEL, pl.Instrument(modulator=pl.Modulator(curvature_waves=0.3)))

    def play(name, more=""):
        line = (
            f"masks {name}.json --encoding blazed --superpixel 8 --carrier 0.0625 0.25 --shape 6 8"
        )
        assert cli(f"{line} --format npy {more} -o {name}")[0] == 0
        pictures = map(np.load, sorted(Path(name).glob("*.npy")))
        np.save(f"{name}.npy", [(simulated.show(each), simulated.read())[1] for each in pictures])
        assert cli(f"import {name}.npy --design {name}.json --panel {name} -o {name}.zarr")[0] == 0

    assert cli("plan --scheme plain-beam --beam-only -n 48 -o plain.json")[0] == 0
    play("plain")
    assert "phaseless calibrate" in cli("decode plain.zarr -o no.zarr")[2]
    assert cli("calibrate plain.zarr -o cal.zarr")[0] == cli("plan -n 48 -o field.json")[0] == 0
    simulated.illuminate(FIELD)
    play("field", "--calibration cal.zarr")
    assert cli("decode field.zarr --calibration cal.zarr -o result.zarr")[0] == 0
    assert error_of("result.zarr", FIELD) < 0.03


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize(
    "scene", [FIELD, pl.Medium(np.array([FIELD, FIELD[::-1]]))], ids=["detector", "camera"]
)
def test_a_failing_device_loses_no_committed_reading(failure, scene, tmp_path):
    simulated, bench = bench_on(PANEL)
    simulated.illuminate(scene)
    design, output, calls = pl.Screens(N, 4), tmp_path / "run.zarr", itertools.count()

    def read():
        if next(calls) == 500:
            raise failure
        return simulated.read()

    with pytest.raises(failure):
        pl.Bench(simulated.show, read, PANEL).measure(design, 3, output=output)
    kept = pl.load(output)["counts"].values
    assert len(kept) == 2
    assert bench.measure(design, 3, output=output, resume=True) == output
    np.testing.assert_array_equal(pl.load(output)["counts"].values[:2], kept)
    assert set(pl.decode(output)["status"].values.ravel()) <= {"ok", "approximate"}


@pytest.mark.parametrize(("photons", "words"), [(3e7, "saturated"), (0.3, "hardly change")])
def test_the_first_look_warns_of_the_wrong_light(photons, words):
    with pytest.warns(pl.PhaselessWarning, match=words):
        bench_on(PANEL, pl.Instrument(photons=photons))[1].measure(pl.Screens(N))


def test_what_cannot_work_is_refused(calibrated):
    bare = bench_on(pl.Panel(SHAPE, 1, carrier=(0, 0)))[1]
    for call, words in [
        (lambda: pl.Panel(SHAPE, size=(50, 50)), "smaller superpixel"),
        (lambda: PANEL.picture(np.full(SHAPE, 2)), "above 1"),
        (lambda: bare.measure(pl.Fringe(N, 2)), "too little carrier"),
        (lambda: bare.measure(pl.Screens(50)), "match them"),
        (lambda: bare.measure(pl.Screens(N), calibration=calibrated[2]), "for a panel with"),
        (
            lambda: pl.Bench(id, lambda: "1 V", PANEL).measure(pl.Screens(N)),
            "a number or a picture",
        ),
    ]:
        with pytest.raises(pl.InputError, match=words):
            call()


def test_readings_that_ignore_the_pictures_calibrate_nothing(rng):
    bench = pl.Bench(id, rng.exponential, pl.Panel(SHAPE, 1, carrier=(0, 0)))
    with pytest.warns(pl.PhaselessWarning), pytest.raises(pl.InputError, match="first order"):
        bench.calibrate()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
def test_openwfs_devices_find_their_focus():
    from openwfs.simulation import SimulatedWFS

    optics = SimulatedWFS(t=FIELD.reshape(SHAPE), multi_threaded=False)
    bench = pl.Bench.from_openwfs(optics.slm, optics, pl.Panel(SHAPE, 1, carrier=(0, 0)))
    bench.show(pl.focus(pl.field_of(pl.decode(bench.measure(pl.Screens(N, 4))))))
    assert optics.read() > 0.99 * np.abs(FIELD).sum() ** 2


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
def test_slmsuite_devices_are_calibrated(rng):
    from bench_live import by_us, slmsuite_bench, strehl

    slm, camera = slmsuite_bench(rng, 128)
    assert strehl(slm, 0.0) < 0.5 < 0.9 < strehl(slm, by_us(slm, camera, 16))


def test_flats_pass_through_a_leaking_modulator():
    x, modulator = (
        pl.random_scene(N, 3, complex_values=True),
        pl.Modulator(extinction_ratio=400, leakage_phase_rad=2),
    )
    result = pl.decode(pl.simulate(pl.Fringe(N, 3), x, pl.Instrument(modulator=modulator)))
    assert np.linalg.norm(result["value"]) == pytest.approx(np.linalg.norm(x.values), rel=0.01)


@pytest.mark.parametrize("em_gain", [1.5, 4, 300])
def test_an_emccds_excess_noise_follows_its_gain(em_gain):
    detector = pl.EMCCD(region=(1, 1), em_gain=em_gain, read_noise_e=5, gain_dn_per_e=0.2)
    found = pl.calibrate(
        pl.simulate(pl.Fringe(N, 1), FIELD, pl.Instrument(photons=100, detector=detector))
    )
    assert found["shot_dn"].item() == pytest.approx(0.2 * (2 * em_gain - 1), rel=0.03)
    assert found["gain_dn_per_e"].item() == pytest.approx(0.2 * em_gain, rel=0.03)


SPARSE = pl.Fringe(256, 3)
LIGHT = SPARSE.intensities(pl.random_scene(256, 3))


@pytest.mark.parametrize(
    ("trigger", "options"),
    [
        *((each, "--trigger-column sync") for each in ("pulse", "square", "toggle")),
        ("frame", "--trigger-column sync --samples 13.37"),
        ("pulse", "--column light --samples 13.37"),
        ("pulse", "--column light --samples 13.5 --settle 2"),
    ],
)
def test_a_free_running_trace_is_cut_into_its_masks(cli, trigger, options, rng):
    pl.save(SPARSE, "design.json")
    trace = free_running(LIGHT, 13.37 * 1.005, 77.3, rng, 1e6, trigger)
    np.savetxt("trace.csv", trace, delimiter=",", header="light,sync", comments="")
    code, _, error = cli(f"import trace.csv --design design.json {options} -o run.zarr")
    assert code == 0, error
    np.testing.assert_allclose(pl.load("run.zarr")["counts"][0], LIGHT, atol=0.005 * LIGHT.mean())


def test_a_bad_trigger_or_an_unknown_start_is_named(tmp_path, rng):
    trace, file = free_running(LIGHT, 20, 100.2, rng), tmp_path / "trace.npy"
    for words, samples, level in (
        ("missed after mask 9 ", slice(299, 309), 0),
        ("doubled after mask 10 ", slice(312, 315), 5),
    ):
        spoilt = trace.copy()
        spoilt[samples, 1] = level
        np.save(file, spoilt)
        with pytest.raises(pl.InputError, match=words):
            pl.import_run(file, SPARSE, trigger_column=1)
    np.save(file, trace[300:, 0])
    with pytest.raises(pl.InputError, match="record a trigger"):
        pl.import_run(file, SPARSE, samples=20, free_running=True)


def test_decoding_warns_if_the_calibration_of_the_pictures_is_forgotten():
    panel = pl.Panel((8, 8))
    device = pl.SimulatedBench(panel)
    bench = pl.Bench(device.show, device.read, panel)
    run = bench.measure(pl.Screens(64), calibration=bench.calibrate(beam_only=True))
    with pytest.warns(pl.PhaselessWarning, match="none is given"):
        pl.decode(run)
