"""What is reported when the bench is not the model. All readings here are simulated."""

import re

import bench_honesty
import faults
import numpy as np
import pytest
from signals import draw, is_wrong, misleads, noisy, same_support

import phaseless as pl
from phaseless.instrument.masks._design import operator_of

FRINGE = pl.Fringe(2**16, 20)
DESIGNS = {
    "fringe": pl.Fringe(4096, 8),
    "cphase": pl.Cphase(4096, 8),
    "prony": pl.Prony(256, 3, oversample=12, anchored=True),
    "matrix": pl.Matrix(np.random.default_rng(0).normal(size=(300, 128)), k=5),
}


def scene_for(design, rng):
    return draw("within 2:1", design.n, design.k, rng, not operator_of(design).is_real)


def error_of(result, x):
    return pl.distance(result.signal, x) / np.linalg.norm(x.values)


@pytest.mark.parametrize("scheme", DESIGNS)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: y + y.mean(), "a background"),
        (np.sqrt, "magnitudes"),
        (lambda y: faults.with_mean_of(y, y**0.9), "exponent 0.9"),
        (lambda y: 0.95 * y + 0.05 * np.roll(y, 1), "lag"),
        (lambda y: np.roll(y, 2), "by +2 rows"),
        (lambda y: y * np.linspace(0.95, 1.05, len(y)), "drift"),
        (lambda y: np.minimum(y, np.quantile(y[y > 0], 0.93)), "clipping"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_common_fault_is_fitted_and_named(scheme, spoil, cause, rng):
    design = DESIGNS[scheme]
    x = scene_for(design, rng)
    result = pl.recover(design, *noisy(spoil(design.intensities(x)), 1e5, rng))
    assert (result.status, misleads(result, x)) == ("approximate", False)
    assert error_of(result, x) < 0.02
    assert result.misfit > 0
    assert cause in result.message
    assert "more light" not in result.message


def test_clipping_that_cannot_be_undone_is_still_named(rng):
    y = FRINGE.intensities(scene_for(FRINGE, rng))
    assert "clipping" in pl.recover(FRINGE, *noisy(np.minimum(y, np.median(y)), 1e4, rng)).message


def test_a_background_is_all_misfit_and_no_tail(rng):
    x = scene_for(FRINGE, rng)
    y = FRINGE.intensities(x)
    result = pl.recover(FRINGE, *noisy(y + y.mean(), 1e4, rng))
    assert same_support(result, x)
    assert "a background of 50% of the mean reading" in result.message
    assert result.misfit > 0.3
    assert "tail" not in result.message
    assert np.linalg.norm(result.stderr) < 0.02 * np.linalg.norm(x.values)


def test_a_trigger_that_is_lost_in_mid_frame_is_placed(rng):
    x = scene_for(FRINGE, rng)
    y = np.r_[np.delete(FRINGE.intensities(x), 1700), 0]
    result = pl.recover(FRINGE, *noisy(y, 1e4, rng))
    assert re.search("by -1 rows from about row 1,(69|70)", result.message)
    assert error_of(result, x) < 0.01


def test_of_two_incoherent_halves_the_stronger_is_given_and_the_cause_named(rng):
    x = scene_for(FRINGE, rng)
    halves = [pl.Sparse(x.n, x.indices[at], x.values[at]) for at in (np.s_[:12], np.s_[12:])]
    result = pl.recover(FRINGE, *noisy(sum(map(FRINGE.intensities, halves)), 1e4, rng))
    assert (result.status, error_of(result, halves[0]) < 0.02) == ("approximate", True)
    assert "does not interfere" in result.message


@pytest.mark.parametrize("photons", [None, 1e4])
def test_magnitudes_without_a_variance_are_squared(photons, rng):
    for seed in range(5):
        design = pl.Fringe(4096, 5, seed=seed)
        x = scene_for(design, rng)
        y = design.intensities(x)
        result = pl.recover(design, np.sqrt(np.abs(noisy(y, photons, rng)[0] if photons else y)))
        assert (result.status, error_of(result, x) < 0.01) == ("approximate", True)
        assert "magnitudes" in result.message


@pytest.mark.parametrize("scheme", DESIGNS)
def test_a_tail_is_no_misfit(scheme, rng):
    design = DESIGNS[scheme]
    x = bench_honesty.with_tail(scene_for(design, rng), 2e-3, rng)
    result = pl.recover(design, *noisy(design.intensities(x), 1e5, rng))
    assert (result.status, result.misfit) == ("approximate", 0)
    assert result.message.endswith("which is a tail.")


def test_a_misfit_with_no_pattern_widens_the_errors(rng):
    x = scene_for(FRINGE, rng)
    y = FRINGE.intensities(x)
    plain = pl.recover(FRINGE, *noisy(y, 1e4, rng))
    result = pl.recover(FRINGE, *noisy(y * rng.normal(1, 0.1, len(y)), 1e4, rng))
    assert result.misfit == pytest.approx(0.01 * np.mean(y**2) / y.var(), rel=0.3)
    assert "no common pattern" in result.message
    assert (
        np.linalg.norm(result.stderr) > pl.distance(result.signal, x) > np.linalg.norm(plain.stderr)
    )


@pytest.mark.parametrize("fault", faults.TUNED_ON, ids=lambda each: each.__name__)
def test_no_fault_makes_a_wrong_answer_ok(fault):
    for seed, name in enumerate(["Fringe, planned", "Cphase", "Matrix, sparse"]):
        outcome = bench_honesty.outcome(name, fault, seed)
        assert not (outcome.wrong and outcome.status == "ok")
        assert not (outcome.misleading and outcome.status == "approximate")


def test_stray_light_does_not_pull_the_values_through_the_references(rng):
    for _ in range(40):
        x = draw("gaussian", FRINGE.n, 5, rng, True)
        result = pl.recover(
            FRINGE, *noisy(faults.stray_light(FRINGE, x, np.ones(1), 0.35, rng), 1e5, rng)
        )
        assert not misleads(result, x)


def test_more_light_is_advised_only_when_noise_is_the_limit(rng):
    x, crowd = scene_for(FRINGE, rng), draw("equal", FRINGE.n, 2000, rng, True)
    dim = pl.recover(FRINGE, *noisy(FRINGE.intensities(x), 0.3, rng))
    dense = pl.recover(FRINGE, *noisy(FRINGE.intensities(crowd), 1e4, rng))
    assert (dim.status, dense.status) == ("failed", "failed")
    assert ("more light" in dim.message, "more light" in dense.message) == (True, False)


def simulated(design, instrument, seed):
    x = pl.random_scene(design.n, design.k, seed=seed)
    return pl.decode(pl.simulate(design, x, instrument, seed=seed, shape=(48, 64))), x


def test_cphase_finds_its_signs_under_a_calibrated_defocus():
    bench = pl.Instrument(optics=pl.Optics(defocus_waves=0.5), calibration_repeats=1024)
    for seed in range(4):
        result, x = simulated(pl.Cphase(3072, 8, seed=seed), bench, seed)
        assert pl.distance(pl.signal_of(result), x) < 0.01 * np.linalg.norm(x.values)


@pytest.mark.parametrize("scheme", [pl.Fringe, pl.Cphase])
def test_an_entry_that_a_narrow_beam_could_hide_is_not_ok(scheme):
    bench = pl.Instrument(source=pl.Source(beam_radius=0.5), calibration_repeats=1024)
    result, _ = simulated(scheme(3072, 8), bench, 5)
    assert result["status"].item() == "approximate"
    assert "detection limit" in result["message"].item()


def test_rows_of_unequal_scale(cases):
    masks, x = np.load(cases / "rows_of_unequal_scale.npy"), np.cos(np.arange(16))
    result = pl.recover(pl.Matrix(masks), (masks @ x) ** 2)
    assert (result.status, pl.distance(result.signal, x) < 1e-9) == ("ok", True)


@pytest.mark.parametrize(("photons", "given"), [(1e7, 2), (1e4, 2), (1e4, 1)])
def test_unequal_rows_confirm_no_false_entry(photons, given, rng):
    found = 0
    for _ in range(5):
        design = pl.Matrix(rng.normal(size=(200, 128)) * 10 ** rng.uniform(-3, 3, (200, 1)), k=6)
        x = draw("within 2:1", 128, 4, rng)
        result = pl.recover(design, *noisy(design.intensities(x), photons, rng)[:given])
        assert result.status in ("failed", "ambiguous") or not misleads(result, x)
        found += same_support(result, x)
    assert found == 5 or photons < 1e7


def test_two_equal_sources_in_one_bucket_are_told_apart():
    for seed in (10, 26, 55, 71, 216):
        x = draw("equal", 2**20, 2, np.random.default_rng(seed), seed % 2 == 0)
        design = pl.Fringe(2**20, 2, seed=seed)
        result = pl.recover(design, design.intensities(x))
        assert (result.status, is_wrong(result, x)) == ("ok", False)


@pytest.mark.parametrize("scheme", DESIGNS)
def test_single_precision_is_no_fault(scheme, rng):
    design = DESIGNS[scheme]
    x = scene_for(design, rng)
    result = pl.recover(design, design.intensities(x).astype(np.float32))
    assert (result.status, is_wrong(result, x), error_of(result, x) < 1e-6) == ("ok", False, True)


def test_a_result_lists_what_it_had_to_assume(cli, tmp_path):
    def topics(assumptions):
        return [each.split(":")[0] for each in assumptions]

    design, x = pl.Fringe(3072, 3), pl.random_scene(3072, 3)
    assert topics(pl.recover(design, design.intensities(x)).assumptions) == [
        "beam",
        "scale",
        "phase sign",
    ]
    source = pl.Source(beam_radius=2, monitor_noise_rms=0.001)
    result, _ = simulated(design, pl.Instrument(source=source, calibration_repeats=1024), 0)
    assert topics(result.assumptions) == ["phase sign"]
    cli("simulate --scheme cphase -n 4096 -k 3 -o run.zarr")
    printed = cli("decode run.zarr -o result.zarr")[1]
    assert ("assumed beam" in printed, "phase sign" in printed) == (True, False)
    cli("report result.zarr")
    page = (tmp_path / "result.html").read_text("utf-8")
    assert ("Assumed" in page, "Misfit: 0%" in page) == (True, True)


def test_incoherent_light_that_passes_for_an_uncalibrated_dark_level_is_allowed_for():
    assert not bench_honesty.outcome("Fringe, planned", faults.incoherence, 2_400_370).wrong


def test_a_search_that_diverges_ends_in_a_status():
    design, x, y, variance = bench_honesty.frame("Fringe", faults.moving_scene, 2_202_302)
    found = pl.recover(design, y, variance)
    assert found.status == "failed" or not misleads(found, x)
