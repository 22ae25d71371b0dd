import json
from pathlib import Path

import numpy as np
import pytest
from bench_calibration import through_files
from signals import same_support

import phaseless as pl

DESIGN, SCENE = pl.Fringe(16, 2, buckets=4), pl.Sparse(16, [3, 9], [1, 0.6 + 1j])


@pytest.mark.parametrize("encoding", ["double-phase", "lee"])
def test_exported_patterns_give_the_designs_readings_and_the_scene(encoding):
    mismatch, result = through_files(DESIGN, SCENE, encoding)
    assert mismatch < 0.02
    assert same_support(result, SCENE)


@pytest.mark.parametrize(
    ("file_format", "levels"), [("bmp", 256), ("tiff", 1024), ("npy", 256), ("png", 4096)]
)
def test_every_format_holds_the_masks_in_the_manifests_order(cli, file_format, levels):
    pl.save(DESIGN, "design.json")
    line = (
        f"masks design.json -o out --format {file_format} --levels {levels} --shape 2 8 --rows 5 25"
    )
    assert cli(line)[0] == 0
    files = json.loads(Path("out/manifest.json").read_text())["files"]
    assert files == sorted(each.name for each in Path("out").glob(f"*.{file_format}"))
    np.testing.assert_allclose(
        pl.propagate("out", SCENE), DESIGN.intensities(SCENE)[5:25], atol=0.06
    )


def test_the_look_up_table_undoes_the_phase_response(tmp_path):
    bench = pl.Instrument(modulator=pl.Modulator(levels=256, phase_stroke=1.1, phase_bow_rad=0.4))
    run, ideal = pl.simulate(DESIGN, SCENE, bench), DESIGN.intensities(SCENE)
    calibration, errors = pl.calibrate(run), []
    for each in (None, calibration):
        pl.export_masks(DESIGN, tmp_path / "out", calibration=each, overwrite=True)
        y = pl.propagate(tmp_path / "out", SCENE, bench)
        errors.append(np.linalg.norm(y - ideal) / np.linalg.norm(ideal))
    assert errors[1] < 0.015 < 0.1 < errors[0]

    # A run with these patterns must not be corrected a second time.
    run["counts"].values[0] = np.rint(100 + y * 1.6e9 * run["exposure"].item(0))
    run.attrs["bench"]["phase_corrected"] = True
    assert pl.distance(pl.signal_of(pl.decode(run, calibration)), SCENE) < 1e-3


@pytest.mark.parametrize("design", [pl.Fringe(2**20, 100), pl.Fringe(2**40, 3)])
def test_an_export_past_the_limit_is_refused_at_once(design, tmp_path):
    with pytest.raises(pl.InputError, match="past the limit"):
        pl.export_masks(design, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_folder_with_other_files_is_not_replaced(tmp_path):
    pl.export_masks(DESIGN, tmp_path, rows=(0, 2))
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(pl.InputError, match="other files"):
        pl.export_masks(DESIGN, tmp_path, overwrite=True)
    assert len(list(tmp_path.iterdir())) == 4
