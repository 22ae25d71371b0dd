"""Plane waves and modes. All readings here are simulated."""

from functools import cache

import numpy as np
import pytest
from signals import noisy
from waves import angle_errors, field_of_waves, random_waves

import phaseless as pl
from phaseless.instrument.masks import operator_of
from phaseless.recovery.bases import _waves

SHAPE = (12, 20)
N = 240
COSINES, ANGLES = pl.Modes.cosine(SHAPE, 20), pl.Angles(SHAPE)
PHASES = np.exp(2j * np.pi * np.random.default_rng(0).random((120, N)))


def own_modes():
    """Complex, far from orthogonal, and of unequal energy."""
    parts = np.random.default_rng(1).normal(size=(2, 30, *SHAPE))
    return pl.Modes((parts[0] + 1j * parts[1] + 0.7) * np.geomspace(1, 3, 30)[:, None, None])


DESIGNS = {
    "screens in cosines": pl.Screens(N, 5, basis=COSINES),
    "screens in own modes": pl.Screens(N, 4, basis=own_modes()),
    "screens in beams": pl.plan(N, None, basis=pl.Modes.laguerre_gauss(SHAPE, 6)),
    "fringe in angles": pl.plan(N, 3, basis=ANGLES),
    "fringe along a line": pl.plan(N, 3, basis=pl.Angles(N)),
    "fringe in own modes": pl.plan(N, 3, basis=own_modes()),
    "fringe in zernikes": pl.Fringe(N, 3, basis=pl.Modes.zernike(SHAPE, 21)),
    "matrix in angles": pl.Matrix(PHASES, 2, ANGLES),
    "matrix in cosines": pl.Matrix(PHASES, basis=COSINES),
    "matrix in a few modes": pl.Matrix(PHASES, 3, own_modes()),
    "matrix with a reference": pl.Matrix(PHASES, basis=COSINES, reference=True),
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def error_of(found, x):
    return pl.distance(found.field, x.ravel()) / np.linalg.norm(x)


@every_design
def test_the_masks_are_passive_and_give_the_intensities(design, rng):
    masks, x = design.masks(), rng.normal(size=N) + 1j * rng.normal(size=N)
    assert np.abs(masks).max() <= 1 + 1e-12
    np.testing.assert_allclose(design.masks(3, 7), masks[3:7], atol=1e-12)
    np.testing.assert_allclose(
        operator_of(design).columns(np.array([5])), masks[:, [5]], atol=1e-12
    )
    np.testing.assert_allclose(design.intensities(x), operator_of(design).detected(masks @ x), 1e-8)


@every_design
def test_a_field_comes_back_exactly_and_within_its_error_bars(design, rng):
    x = pl.random_field(design.basis, design.k, seed=3)
    found = pl.recover(design, design.intensities(x))
    assert (found.status, error_of(found, x) < 1e-4) == ("ok", True), found.message
    noisy_one = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
    assert noisy_one.status == "ok", noisy_one.message
    assert (
        0.2 < pl.distance(noisy_one.signal, found.signal) / np.linalg.norm(noisy_one.stderr) < 2.5
    )


@every_design
def test_a_design_is_stored_with_its_basis(design, tmp_path):
    pl.save(design, tmp_path / "design.json")
    assert pl.load(tmp_path / "design.json") == design


@every_design
def test_a_run_and_its_result_keep_the_basis(design, tmp_path):
    x = pl.random_field(design.basis, design.k, seed=4)
    pl.save(pl.simulate(design, x.ravel()), tmp_path / "run.zarr")
    pl.decode_to(tmp_path / "result.zarr", tmp_path / "run.zarr")
    result = pl.load(tmp_path / "result.zarr")
    assert result.attrs["format_version"] == 2
    assert (field := pl.field_of(tmp_path / "result.zarr")).shape == x.shape
    assert pl.distance(field, x) < 0.03 * np.linalg.norm(x)
    assert len(pl.signal_of(result).values) == design.k


def test_angles_follow_the_stated_convention_off_the_grid(rng):
    design = DESIGNS["fringe in angles"]
    angles, values = np.array([[-5.5, 9.7], [0.25, -3.5], [3.0, 0.0]]), np.array([1, 2j, -1.5])
    found = pl.recover(
        design, *noisy(design.intensities(field_of_waves(SHAPE, angles, values)), 1e4, rng)
    )
    nearest, errors = angle_errors(SHAPE, found.angles, angles)
    assert np.all(np.abs(errors) < 4 * found.angle_stderr[nearest])
    assert found.angle_stderr.max() < 2e-3
    assert pl.distance(found.signal.values[nearest], values) < 0.02


@pytest.mark.parametrize("seed", [2000064, 2000077, 2000186, 2000241])
def test_a_wave_halfway_between_grid_points_gains_no_false_neighbour(seed):
    design, rng = halfway_design(), np.random.default_rng(seed)
    x = field_of_waves((64, 64), *random_waves((64, 64), 6, rng))
    found = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
    assert (found.status, len(found.angles)) == ("ok", 6)


@cache
def halfway_design():
    return pl.plan(4096, 6, seed=2000000, basis=pl.Angles((64, 64)))


def test_a_large_aperture_is_decoded_without_its_masks(monkeypatch, rng):
    design = pl.plan(2**14, 2, basis=pl.Angles((128, 128)))
    x = field_of_waves((128, 128), *random_waves((128, 128), 2, rng))
    readings = noisy(design.intensities(x), 1e4, rng)
    monkeypatch.setattr(_waves, "_EXACTLY", 0)
    monkeypatch.setattr(type(operator_of(design)), "_blocks", None)
    found = pl.recover(pl.plan(2**14, 2, basis=pl.Angles((128, 128))), *readings)
    assert (found.status, error_of(found, x) < 0.005) == ("ok", True)


@pytest.mark.parametrize(
    ("apart", "status", "waves"), [(0.8, "ok", 2), (0.08, "ambiguous", 2), (1e-3, "ok", 1)]
)
def test_close_waves_are_told_apart_or_said_to_be_close(apart, status, waves, rng):
    design = DESIGNS["fringe in angles"]
    x = field_of_waves(SHAPE, [[2.2, 3.1], [2.2, 3.1 + apart]], np.array([1, -0.8]))
    found = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
    assert (found.status, len(found.angles)) == (status, waves), found.message
    assert ("too close" if status == "ambiguous" else "count as one") in found.message


@pytest.mark.parametrize(
    "name", ["screens in cosines", "fringe in own modes", "fringe in angles", "matrix in cosines"]
)
def test_light_outside_the_basis_is_a_tail(name, rng):
    design = DESIGNS[name]
    x = pl.random_field(design.basis, design.k, seed=5)
    outside = pl.Modes.cosine(SHAPE, 60).array[20:].T @ rng.normal(size=40)
    outside = outside.T * 0.1 * np.linalg.norm(x) / np.linalg.norm(outside)
    found = pl.recover(design, *noisy(design.intensities(x + outside), 1e5, rng))
    assert (found.status, "tail" in found.message) == ("approximate", True), found.message
    assert 0.3 < found.tail_energy / np.linalg.norm(outside) ** 2 < 3


@pytest.mark.parametrize(
    "design", [DESIGNS["fringe in angles"], DESIGNS["matrix in angles"], pl.Fringe(N, 3)]
)
def test_a_speckle_fails_and_points_to_the_planner(design, rng):
    x = rng.normal(size=N) + 1j * rng.normal(size=N)
    found = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
    assert (found.status, "plan --scene" in found.message) == ("failed", True), found.message


@pytest.mark.parametrize("name", ["screens in cosines", "fringe in angles", "fringe in zernikes"])
def test_a_calibrated_beam_and_modulator_act_on_the_field(name):
    design = DESIGNS[name]
    bench = pl.Instrument(
        photons=1e4,
        source=pl.Source(beam_radius=1.2),
        optics=pl.Optics(defocus_waves=0.3),
        modulator=pl.Modulator(phase_stroke=0.9),
    )
    x = pl.random_field(design.basis, design.k, seed=6)
    result = pl.decode(pl.simulate(design, x, bench))
    assert result["status"].item() in ("ok", "approximate"), result["message"].item()
    assert pl.distance(pl.field_of(result), x) < 0.03 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pl.Screens(N, basis=ANGLES), "use Fringe"),
        (lambda: pl.Fringe(N + 1, 2, basis=ANGLES), "n counts"),
        (lambda: pl.Fringe(N, 21, basis=COSINES), "20 modes"),
        (lambda: pl.Fringe(N, 2, basis="angles"), "give Angles"),
        (lambda: pl.Matrix(PHASES, basis=ANGLES), "give k"),
        (lambda: pl.Matrix(PHASES.real, 1, ANGLES), "mirror image"),
        (lambda: pl.Matrix(PHASES.real, basis=own_modes()), "complex_field"),
        (lambda: pl.Modes(COSINES.array[[0, 1, 2]] + [[[0]], [[0]], [[1e4]]]), "nearly dependent"),
        (lambda: pl.Modes(np.zeros((2, 4))), "zero"),
        (lambda: pl.Modes(np.ones((5, 4))), "first axis"),
        (lambda: pl.Modes.zernike(64, 3), "cosine"),
        (lambda: pl.Modes.cosine((2048, 2048), 4096), "GiB"),
        (lambda: pl.Angles((2, 2, 2)), "two sides"),
        (lambda: pl.simulate(DESIGNS["fringe in angles"], np.ones((20, 12))), "the basis has"),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    with pytest.raises(pl.InputError, match=words):
        make()


def test_changed_modes_are_noticed(tmp_path):
    pl.save(DESIGNS["screens in cosines"], tmp_path / "design.json")
    np.save(tmp_path / "design.modes.npy", 2 * np.load(tmp_path / "design.modes.npy"))
    with pytest.raises(pl.InputError, match="not the design's"):
        pl.load(tmp_path / "design.json")


def test_a_field_that_is_tilted_out_of_the_modes_fails(rng):
    modes, x = pl.Modes.cosine((24, 24), 30), np.tile(np.exp(20j * np.linspace(-1, 1, 24)), 24)
    for seed in (1, 11, 19, 23):
        design = pl.plan(576, None, tail=0.02, seed=seed, basis=modes)
        found = pl.recover(design, *noisy(design.intensities(x), 1e4, rng))
        assert (found.status, "outside the modes" in found.message) == ("failed", True)
