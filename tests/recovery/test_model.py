"""Effects, slips and predictions. Readings are simulated, unless a test says that they are real."""

import bench_model
import bench_real
import numpy as np
import pytest
from fields import fidelity
from honest_cameras import decoded
from scattering import TOP_DN, Faults, ScatteringBench
from signals import draw, noisy

import phaseless as pl
from phaseless.recovery.effects import READING_EFFECTS, Frame, StrokedMasks

RNG = np.random.default_rng(0)
PHASES = np.exp(2j * np.pi * RNG.random((400, 16)))
DESIGNS = {
    "fringe": pl.Fringe(1024, 5),
    "screens": pl.Screens(128, 5),
    "matrix": pl.Matrix(PHASES[:160]),
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def scene_for(design, rng):
    x = draw("within 2:1", design.n, design.k, rng, True).to_dense()
    return x / np.sqrt(design.intensities(x).mean())


def with_stroke(masks, stroke, lowest=0.0):
    return np.exp(1j * stroke * ((np.angle(masks) - lowest + 1e-9) % (2 * np.pi)))


@pytest.mark.parametrize("effect", READING_EFFECTS[1:], ids=lambda each: each.name)
def test_an_effect_has_its_derivatives_and_can_be_undone(effect, rng):
    light = rng.exponential(size=200)
    frame = Frame(200, np.sort(light), light.mean(), 1.0)
    parameters = 0.5 * effect.widths(frame)
    y, change, step = effect.apply(light, parameters, frame), rng.normal(size=200), 1e-7
    np.testing.assert_allclose(effect.undo(y, parameters, frame), light, atol=1e-8)
    by_light = (effect.apply(light + step * change, parameters, frame) - y) / step
    np.testing.assert_allclose(effect.carry(change, light, parameters, frame), by_light, atol=1e-3)
    by_each = (effect.apply(light, parameters + step, frame) - y) / step
    np.testing.assert_allclose(effect.slopes(light, parameters, frame).sum(0), by_each, atol=1e-3)


def test_the_stroke_has_its_derivatives(rng):
    masks, parameters = StrokedMasks(PHASES * rng.random(16)), 0.1 * rng.normal(size=4)
    here, slopes = masks.change(parameters)
    for step, slope in zip(1e-7 * np.eye(4), slopes, strict=True):
        np.testing.assert_allclose(
            (masks.change(parameters + step)[0] - here) / 1e-7, slope, 1e-4, 1e-5
        )


@every_design
@pytest.mark.parametrize(
    ("name", "size", "bench"),
    [
        ("background", 0.3, lambda z: abs(z) ** 2 + 0.3),
        ("fixed_beam", 0.2, lambda z: abs(z + 0.2j) ** 2),
        ("lag", 0.1, lambda z: 0.9 * abs(z) ** 2 + 0.1 * np.roll(abs(z) ** 2, 1)),
        ("drift", 0.2, lambda z: abs(z) ** 2 * np.linspace(0.9, 1.1, len(z))),
        ("gamma", 0.8, lambda z: abs(z) ** 1.6),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_effect_is_measured_and_no_other_is_named(design, name, size, bench, rng):
    x = scene_for(design, rng)
    found = pl.recover(design, *noisy(bench(design.masks() @ x), 1e4, rng))
    assert (found.status, [*found.effects]) == ("approximate", [name])
    value, stderr = found.effects[name]
    assert abs(value - size) < 5 * stderr < 0.2 * size
    assert 1 - found.fidelity == pytest.approx(1 - fidelity(found.field, x), abs=2e-4)


@pytest.mark.parametrize("lowest", [0, -np.pi])
@pytest.mark.parametrize("scheme", ["screens", "matrix"])
def test_a_stroke_is_found_however_the_phases_were_wrapped(scheme, lowest, rng):
    design = DESIGNS[scheme]
    x = scene_for(design, rng)
    y = abs(with_stroke(design.masks(), 0.88, lowest) @ x) ** 2
    found = pl.recover(design, *noisy(y, 1e4, rng))
    assert found.effects["stroke"][0] == pytest.approx(0.88, abs=0.01)
    assert fidelity(found.field, x) > 0.999


@every_design
def test_a_clean_frame_has_no_effects_and_predicts_other_masks(design, rng):
    x, masks = scene_for(design, rng), np.exp(2j * np.pi * rng.random((50, design.n)))
    found = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
    assert (found.status, found.effects) == ("ok", {})
    assert bench_model.explained_share(abs(masks @ x) ** 2, found.predict(masks)) > 0.999
    with pytest.raises(pl.InputError, match="give them as"):
        found.predict(masks[:, 1:])


def test_predictions_have_the_effects(rng):
    x = scene_for(DESIGNS["matrix"], rng)
    y = abs(with_stroke(PHASES, 0.9) @ x + 0.3) ** 2 + 0.2
    found = pl.recover(DESIGNS["matrix"], noisy(y[:160], 1e4, rng)[0])
    assert bench_model.explained_share(y[160:], found.predict(PHASES[160:])) > 0.999


@pytest.mark.parametrize("scheme", ["fringe", "screens"])
@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda y: y.max() - y, "an inverted detector"),
        (lambda y: np.repeat(y, 4)[: len(y)], "--samples 4"),
        (None, "seed=1"),
    ],
    ids=["inverted", "samples", "seed"],
)
def test_a_slip_that_cannot_be_mended_is_named(scheme, slip, words, rng):
    design = DESIGNS[scheme]
    x = scene_for(design, rng)
    other = type(design)(design.n, design.k if scheme == "fringe" else 5, seed=1)
    y = slip(design.intensities(x)) if slip else other.intensities(x)
    found = pl.recover(design, *noisy(y, 1e4, rng))
    assert (found.status, found.fidelity, words in found.message) == ("failed", 0, True)


@every_design
def test_a_lost_reading_is_placed(design, rng):
    x, row = scene_for(design, rng), 2 * design.rows // 5
    found = pl.recover(design, *noisy(np.r_[np.delete(design.intensities(x), row), 0], 1e4, rng))
    assert ("were lost" in found.message, fidelity(found.field, x) > 0.999) == (True, True)


@pytest.mark.parametrize("scheme", ["screens", "matrix"])
def test_a_batch_is_the_same_on_any_number_of_workers_and_one_by_one(scheme, rng):
    design = DESIGNS[scheme]
    frames = [design.intensities(scene_for(design, rng)) + 0.3 * (at < 2) for at in range(140)]
    y, variance = noisy(np.array(frames), 1e4, rng)
    one, two = (pl.recover_batch(design, y, variance, workers=each) for each in (1, 2))
    np.testing.assert_array_equal([each.field for each in one], [each.field for each in two])
    assert pl.distance(pl.recover(design, y[0], variance[0]).field, one[0].field) < 1e-3


def test_a_camera_that_is_one_picture_late_is_put_right(rng, tmp_path):
    """Few pixels, few outputs and no darks, as in the run that showed it."""
    design, medium = pl.Screens(16, 6), pl.Medium.random((2, 3), 16)
    run = pl.simulate(design, medium, pl.Instrument(photons=1e3, detector=pl.Camera()))
    np.save(tmp_path / "late.npy", np.roll(run["counts"].values[0], 1, axis=0))
    result = pl.decode(pl.import_run(tmp_path / "late.npy", design, each_pixel=True))
    assert all("by +1 rows" in each for each in result["message"].values.flat)
    assert fidelity(pl.field_of(result), medium.matrix).min() > 0.99


def test_the_shared_run_that_is_one_picture_late(cases, tmp_path):
    folder = cases / "cameras" / "camera_run"
    np.save(tmp_path / "late.npy", np.roll(np.load(folder / "run.npy"), 1, axis=0))
    result = pl.decode(pl.import_run(tmp_path / "late.npy", pl.Screens(16, 6), each_pixel=True))
    truth = np.load(folder / "medium.npy").reshape(-1, 16)
    assert fidelity(pl.field_of(result).reshape(-1, 16), truth).min() > 0.99


def test_a_scattering_bench_that_was_simulated_apart(tmp_path, rng):
    bench = ScatteringBench(Faults(stroke=0.9, polarisation=0.3), rng)
    design = pl.Screens(256, 4)
    stacks = (each[:, ::3, ::3] for each in bench.pictures(design.masks()))
    pl.save(decoded(design, *stacks, pixel_saturation=TOP_DN), tmp_path / "result.zarr")
    result, summary = pl.load(tmp_path / "result.zarr"), pl.info(tmp_path / "result.zarr")
    fields = np.zeros((8, 8, 256), complex)
    fields[::3, ::3] = pl.field_of(result)
    truth = bench.fidelities(fields.reshape(64, 256)).reshape(8, 8)[::3, ::3]
    assert np.abs(result["fidelity"].values[0] - truth).max() < 0.05
    assert truth.mean() > 0.9
    assert result["effects"].sel(effect="stroke").values == pytest.approx(0.9, abs=0.01)
    assert {*summary["effects"]} >= {"stroke", "incoherence"}
    assert summary["fidelity"] == pytest.approx(np.median(truth), abs=0.02)


def test_a_failed_output_comes_with_a_warning():
    matrix = pl.Medium.random((2, 2), 64).matrix * [[1], [0]]
    result = pl.decode(pl.simulate(pl.Screens(64, 4), pl.Medium(matrix)))
    with pytest.warns(pl.PhaselessWarning, match="2 of 4 outputs are failed"):
        pl.field_of(result)


def test_a_bench_shows_a_focus_with_the_stroke_that_was_fitted():
    panel, x = pl.Panel((8, 8), 1, carrier=(0, 0)), pl.random_scene(64, 64, complex_values=True)
    modulator = pl.Modulator(phase_stroke=1.25)
    simulated = pl.SimulatedBench(panel, pl.Instrument(modulator=modulator))
    simulated.illuminate(x.to_dense())
    bench = pl.Bench(simulated.show, simulated.read, panel)
    result = pl.decode(bench.measure(pl.Screens(64, 6)))
    mask, light = pl.focus(pl.field_of(result)), []
    for given in ({}, {"calibration": result}, {"result": result}):
        bench.show(mask, **given)
        light.append(simulated.read())
    assert min(light[1:]) > 1.1 * light[0]


@pytest.mark.usefixtures("data")
def test_real_readings_behind_a_diffuser_are_predicted():
    masks, outputs = bench_model.diffuser_readings()
    found = pl.recover_batch(pl.Matrix(masks[:250]), outputs[::4, :250])
    pairs = zip(outputs[::4, -100:], found, strict=True)
    assert {each.status for each in found} == {"approximate"}
    assert (
        np.median([bench_model.explained_share(y, x.predict(masks[-100:])) for y, x in pairs])
        > 0.91
    )


def test_real_readings_with_masks_left_out_are_predicted_as_well_as_by_ridge_regression(data):
    ours, ridge = bench_real.one_split(256, 2)
    assert ours > ridge


@pytest.mark.parametrize("variance", [None, 0.0, 1e-300])
@pytest.mark.parametrize(
    "spoil",
    [np.ones_like, np.sort, lambda y: 1.0 * (y > 1), lambda y: np.where(y > 0.3, np.nan, y)],
)
def test_degenerate_readings_end_in_a_status(spoil, variance, rng):
    design = pl.Matrix(PHASES[:40, :4])
    y = spoil(design.intensities(scene_for(design, rng)))
    found = pl.recover(design, y, variance and variance + 1e-4 * np.nan_to_num(y))
    assert np.isfinite(found.predict(design)).all()
    assert found.status != "ok" or np.isnan(y).any()
