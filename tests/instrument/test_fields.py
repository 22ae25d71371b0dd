"""The built-in modes and scenes, against HCIPy and against theory."""

import hashlib

import numpy as np
import pytest

import phaseless as pl


@pytest.mark.filterwarnings("ignore:::hcipy")
def test_zernikes_and_beams_are_those_of_hcipy():
    import hcipy

    grid = hcipy.make_pupil_grid(32, 32)
    zernikes = hcipy.make_zernike_basis(15, 32, grid, ansi=True, starting_mode=0)
    orders = [(0, 0), (0, -1), (0, 1), (0, -2), (1, 0), (0, 2)]
    beams = [hcipy.gaussian_laguerre(*each, 10, grid) for each in orders]
    for ours, theirs in (
        (pl.Modes.zernike((32, 32), 15), zernikes),
        (pl.Modes.laguerre_gauss((32, 32), 6, waist=5), np.conj(beams)),
    ):
        for mode, other in zip(ours.array, theirs, strict=True):
            assert abs(np.vdot(mode, other)) == pytest.approx(np.linalg.norm(other), 1e-6)


def test_turbulence_has_kolmogorovs_structure_function():
    fields = np.array([pl.turbulence((16, 16), 200, seed=seed) for seed in range(300)])
    for apart in (1, 8):
        squares = [
            np.angle(each[:, apart:] / each[:, :-apart]) ** 2 for each in (fields, fields.mT)
        ]
        assert np.mean(squares) == pytest.approx(6.88 * (apart / 200) ** (5 / 3), rel=0.12)


def test_the_masks_of_a_basis_never_change():
    modes = pl.Modes.laguerre_gauss((6, 8), 5)
    designs = [
        pl.plan(48, None, basis=modes),
        pl.plan(48, 2, basis=modes),
        pl.plan(48, 2, basis=pl.Angles((6, 8))),
        pl.plan(48, None),
    ]
    masks = np.vstack([each.masks() for each in designs]).view(float)
    digest = hashlib.sha256(np.floor(masks * 64 + 0.37).astype("<i2").tobytes()).hexdigest()
    assert digest[:16] == "de729669d613e895"
