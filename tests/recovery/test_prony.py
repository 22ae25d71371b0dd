import numpy as np
import pytest
from bench_prony import hard_signal
from signals import counterexample, draw, is_wrong, noisy, same_support

import phaseless as pl
from phaseless.instrument.masks._design import operator_of
from phaseless.recovery.prony import _recurrence
from phaseless.recovery.prony._phases import cross_term


def recovers(design, x, **options):
    result = pl.recover(design, design.intensities(x), **options)
    return result.status == "ok" and pl.distance(result.signal, x) < 1e-7


def test_the_rows_are_those_of_the_appendix():
    n, k = 16, 3
    fourier = np.exp(-2j * np.pi * np.outer(np.arange(2 * k), np.arange(n)) / n)
    a = np.tril(np.ones((2 * k, 2 * k)))[1:]
    b = a + (1j - 1) * np.eye(2 * k)[1:]
    c = np.vstack([a, b, np.eye(2 * k)])
    expected = c @ fourier / np.abs(c).sum(axis=1, keepdims=True)
    assert pl.Prony(n, k).rows == 6 * k - 2
    np.testing.assert_allclose(pl.Prony(n, k).masks(), expected, atol=1e-14)


def test_lemma_8_three_magnitudes_give_a_number(rng):
    a, z = rng.normal(size=(2, 50)) + 1j * rng.normal(size=(2, 50))
    cross = cross_term(*np.abs([a, z, a + z, a + 1j * z]) ** 2)
    np.testing.assert_allclose(cross / a.conj(), z)


def test_lemma_7_the_quadratic_route_inverts_2k_coefficients(rng):
    nodes = np.exp(2j * np.pi * (np.arange(6) + rng.uniform(0, 0.5, 6)) / 6)
    values = rng.normal(size=6) + 1j
    z = np.vander(nodes, 12, increasing=True).T @ values
    polynomial = _recurrence.shortest_recurrence(z, 6, 1e-14)
    np.testing.assert_allclose(polynomial, np.poly(nodes), atol=1e-9)
    found = _recurrence.roots(polynomial)
    np.testing.assert_allclose(np.sort_complex(found), np.sort_complex(nodes), atol=1e-9)
    np.testing.assert_allclose(_recurrence.solve_vandermonde(nodes, z), values, atol=1e-9)


@pytest.mark.parametrize("method", ["esprit", "recurrence"])
@pytest.mark.parametrize("entries", [1, 3, 6])
def test_theorem_5_holds_for_generic_signals_of_any_order(method, entries, rng):
    for _ in range(5):
        assert recovers(
            pl.Prony(1024, 6), draw("gaussian", 1024, entries, rng, True), method=method
        )


@pytest.mark.parametrize("a", [1, 100, 256, 377])
def test_the_counterexample_is_ambiguous_unless_anchored(a):
    design, x = pl.Prony(1024, 2), counterexample(1024, a)
    y = design.intensities(x)
    scales = np.array([2, 3, 4, 2, 3, 4, 1, 1, 1, 1])
    np.testing.assert_allclose(y * scales**2, [0, 1, 0, 2, 1, 2, 1, 1, 1, 1], atol=1e-12)
    for readings in ((y,), noisy(y, 1e6, np.random.default_rng(a))):
        result = pl.recover(design, *readings)
        assert result.status == "ambiguous"
        assert "anchored=True" in result.message
    assert recovers(pl.Prony(1024, 2, anchored=True), x)


def test_leading_zero_coefficients_are_no_break():
    assert recovers(pl.Prony(64, 2), pl.Sparse(64, [5, 22], [1, -1]))


def test_the_grid_resolves_a_single_break():
    indices = np.array([7, 90, 171])
    design = pl.Prony(256, 3)
    second_sum = operator_of(design).waves(indices)[:3].sum(axis=0)
    values = np.array([1, 0.8j, 0], complex)
    values[2] = -(second_sum @ values) / second_sum[2]
    x = pl.Sparse(256, indices, values)
    assert design.intensities(x)[1] < 1e-25
    assert recovers(design, x)


def test_more_coefficients_than_pixels(rng):
    assert recovers(pl.Prony(6, 5), draw("gaussian", 6, 5, rng, True))


def test_oversampling_reaches_long_signals(rng):
    assert recovers(pl.Prony(2**20, 32, oversample=2), draw("gaussian", 2**20, 32, rng, True))
    assert recovers(pl.Prony(2**36, 3, oversample=2), draw("gaussian", 2**36, 3, rng, True))


def test_a_failure_names_the_stride_that_cures_it(rng):
    x = draw("adjacent", 1024, 8, rng, True)
    result = pl.recover(pl.Prony(1024, 8), pl.Prony(1024, 8).intensities(x))
    assert result.status in ("failed", "ambiguous")
    assert "stride=391" in result.message
    assert recovers(pl.Prony(1024, 8, stride=391), x)


def test_an_anchored_design_works_in_noise(rng):
    design, right = pl.Prony(1024, 8, oversample=4, anchored=True), 0
    for _ in range(10):
        x = draw("within 2:1", 1024, 8, rng, True)
        right += same_support(pl.recover(design, *noisy(design.intensities(x), 1e4, rng)), x)
    assert right >= 9


@pytest.mark.parametrize("anchored", [False, True])
def test_any_one_reading_may_be_missing(anchored, rng):
    design, x = (
        pl.Prony(128, 2, oversample=2, anchored=anchored),
        draw("within 2:1", 128, 2, rng, True),
    )
    for row in range(design.rows):
        y = design.intensities(x)
        y[row] = np.nan
        assert pl.distance(pl.recover(design, y).signal, x) < 1e-7


def test_unknown_noise_is_estimated_and_said_so(rng):
    design, x = pl.Prony(256, 3, oversample=4, anchored=True), draw("within 2:1", 256, 3, rng, True)
    result = pl.recover(design, noisy(design.intensities(x), 1e5, rng)[0])
    assert (result.status, same_support(result, x)) == ("approximate", True)
    assert "estimated" in result.message


@pytest.mark.parametrize("kind", ["random", "clustered", "vanishing sums", "too many entries"])
@pytest.mark.parametrize("photons", [None, 1e6, 30])
def test_no_wrong_answer_is_ok(kind, photons, rng):
    for n, anchored in [(64, False), (1024, True), (2**20, False), (2**30, True)]:
        design, x = pl.Prony(n, 3, oversample=2, anchored=anchored), hard_signal(kind, n, 3, rng)
        y = design.intensities(x)
        result = pl.recover(design, *(noisy(y, photons, rng) if photons else (y,)))
        assert not (result.status == "ok" and is_wrong(result, x))


def test_a_shift_of_all_entries_together_is_a_rival():
    design, x = pl.Prony(1024, 3, oversample=4), pl.Sparse(1024, [0, 256, 384], [1j, -1j, -1])
    for seed in range(15):
        y, variance = noisy(design.intensities(x), 2000, np.random.default_rng(seed))
        assert pl.recover(design, y, variance).status == "ambiguous"


def test_bad_options_are_refused():
    with pytest.raises(pl.InputError, match="such as 7"):
        pl.Prony(1024, 2, stride=6)
    with pytest.raises(pl.InputError, match="esprit or recurrence"):
        pl.recover(pl.Prony(8, 1), np.ones(4), method="music")


def test_half_the_readings_are_too_few():
    rng, design = np.random.default_rng([0, 64, 4]), pl.Prony(64, 4)
    y, variance = noisy(design.intensities(draw("within 2:1", 64, 4, rng, True)), 1e4, rng)
    y[[3, 4, 7, 9, 13, 14, 15, 16, 18, 19]] = np.nan
    assert pl.recover(design, y, variance).status in ("ambiguous", "failed")


def test_the_recurrence_refits_its_values_on_all_rows(rng):
    design, x = pl.Prony(16, 2, oversample=8, anchored=True), pl.Sparse(16, [3, 11], [1, 2j])
    y, variance = noisy(design.intensities(x), 1e5, rng)
    quick, usual = (pl.recover(design, y, variance, method=each) for each in ("recurrence", None))
    assert pl.distance(quick.signal, usual.signal) < 0.1 * np.linalg.norm(usual.stderr)
