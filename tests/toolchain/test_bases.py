"""A basis through the commands. All readings here are simulated."""

import json

import numpy as np
import pytest

import phaseless as pl


@pytest.mark.parametrize(
    ("options", "heading"),
    [
        ("--basis angles --shape 8 16 -k 2", "Angle (cycles)"),
        ("--basis zernike --modes 10 --shape 8 16", "Mode"),
        ("--basis modes.npy -k 2", "Mode"),
    ],
)
def test_from_plan_to_report(cli, options, heading, tmp_path):
    np.save("modes.npy", pl.Modes.laguerre_gauss((8, 16), 10).array)
    code, out, _ = cli(f"plan {options} -o design.json")
    assert (code, "on 8 × 16 pixels" in out) == (0, True)
    for camera in ("", "--camera 3 4"):
        assert cli(f"simulate --design design.json {camera} -o run.zarr --overwrite")[0] == 0
        assert cli("decode run.zarr -o result.zarr --overwrite")[0] == 0
        assert cli("report result.zarr --overwrite")[0] == 0
        assert camera or heading in (tmp_path / "result.html").read_text("utf-8")
    truth = pl.load("run.zarr")["truth/medium"].values.reshape(12, -1)
    for found, x in zip(pl.field_of("result.zarr").reshape(12, -1), truth, strict=True):
        assert pl.distance(found, x) < 0.05 * np.linalg.norm(x)
    assert cli("masks design.json --rows 0 4 --format npy -o masks")[0] == 0
    x = truth[0].reshape(8, 16)
    np.testing.assert_allclose(
        pl.propagate("masks", x), pl.load("design.json").intensities(x)[:4], 0.1
    )


SCENES = {
    "pixels": pl.random_scene(4096, 3).to_dense().reshape(64, 64),
    "angles": pl.random_field(pl.Angles((64, 64)), 3),
    "cosine": pl.random_field(pl.Modes.cosine((64, 64), 15)),
    "laguerre-gauss": pl.random_field(pl.Modes.laguerre_gauss((64, 64), 10, waist=8)),
}


@pytest.mark.parametrize("basis", SCENES)
def test_a_scene_chooses_a_design_that_works(cli, basis):
    np.save("scene.npy", x := SCENES[basis])
    code, out, _ = cli("plan --scene scene.npy --error 0.15 -o design.json --json")
    options = json.loads(out)["options"]
    assert (code, options[0]["basis"].split()[0]) == (0, basis)
    assert [each["rows"] for each in options if each["scheme"] == "scan"] == [4096]
    result = pl.decode(pl.simulate(pl.load("design.json"), x))
    assert pl.distance(pl.field_of(result), x) < 0.2 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan --basis cosine --shape 8 8", "--modes"),
        ("plan --basis angles -k 2", "--shape"),
        ("plan --basis angles --shape 8 8", "use Fringe"),
        ("plan --scheme cphase --basis angles -n 64 -k 2", "use fringe"),
        ("plan --scene scene.npy -k 2", "chooses k"),
        ("plan --basis absent.npy", "absent.npy"),
    ],
)
def test_a_wrong_combination_names_the_right_one(cli, line, words):
    code, _, error = cli(line)
    assert (code, words in error) == (2, True), error


def test_turbulence_is_a_scene(cli):
    assert cli("simulate --shape 8 8 --turbulence 4 -o run.zarr")[0] == 0
    found = pl.field_of(pl.decode("run.zarr"))
    assert pl.distance(found, pl.turbulence((8, 8), 4)) < 0.03 * 8
