import re
from pathlib import Path

import pytest

import phaseless as pl

HOSTILE = '<script>alert("x")</script> $\\frac{'


@pytest.mark.parametrize(
    ("make", "words"), [(pl.calibrate, "Photon transfer"), (pl.decode, "residuals")]
)
def test_a_report_is_self_contained_and_keeps_text_as_text(cli, run, make, words):
    dataset = make(run)
    dataset.attrs[HOSTILE] = HOSTILE
    pl.save(dataset, "a<b>.zarr")
    assert cli("report a<b>.zarr")[0] == 0
    page = Path("a<b>.html").read_text()
    assert words in page
    assert page.count("&lt;script&gt;") == 2
    assert not re.search("<script|<b>", page)
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert cli("report a<b>.zarr")[0] == 2


def test_a_report_on_a_failure_says_why(scene, tmp_path):
    run = pl.simulate(pl.Fringe(scene.n, 6), scene, pl.Instrument(photons=0.01), frames=2)
    pl.report(pl.decode(run), tmp_path / "page.html")
    assert "collect more light" in (tmp_path / "page.html").read_text()
    with pytest.raises(pl.InputError, match="calibrate or decode"):
        pl.report(run, tmp_path / "other.html")
