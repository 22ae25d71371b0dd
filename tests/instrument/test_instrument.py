import numpy as np
import pytest

import phaseless as pl

TOML = "photons = 500\n[detector]\nread_noise_e = 1.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_and_python_describe_the_same_bench(tmp_path, encoding):
    (tmp_path / "bench.toml").write_text(TOML, encoding)
    expected = pl.Instrument(photons=500, detector=pl.Photodiode(read_noise_e=1.5))
    assert pl.Instrument.from_toml(tmp_path / "bench.toml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[detector]\nraed_noise_e = 1", r"\[detector\] unknown key .*did you mean 'read_noise_e'"),
        ("[detektor]", "did you mean 'detector'"),
        ("[detector]\nkind = 'eye'", "choose one of photodiode"),
        ("[detector]\nread_noise_e = -1", "read_noise_e is -1; it should be"),
        ("photons = nan", "photons is nan"),
        ("photons = 1\nexposure_s = 1", "only one"),
        ("photons = ", "not valid TOML"),
    ],
)
def test_a_bad_bench_gets_one_line(tmp_path, text, cause):
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(pl.InputError, match=rf"bench\.toml: .*{cause}") as caught:
        pl.Instrument.from_toml(tmp_path / "bench.toml")
    assert "\n" not in str(caught.value)


def test_the_exposure_gives_the_wanted_photons(scene):
    run = pl.simulate(pl.Cphase(scene.n, 6), scene, pl.Instrument(photons=250), frames=20)
    assert (run["counts"].mean().item() - 100) / 2 == pytest.approx(250, rel=0.002)


def test_a_fixed_exposure_is_kept(scene):
    run = pl.simulate(pl.Cphase(scene.n, 6), scene, pl.Instrument(exposure_s=2e-6))
    assert run["exposure"].values.tolist() == [2e-6]


@pytest.mark.parametrize("name", ["photodiode", "slm-camera", "dmd-counter", "emccd"])
def test_every_preset_runs_the_main_job(name):
    x = pl.random_scene(1024, 6, complex_values=True)
    run = pl.simulate(pl.Fringe(1024, 12), x, pl.Instrument.preset(name), shape=(32, 32))
    result = pl.decode(run.drop_nodes("truth"))
    assert result["status"].values[0] == "ok"
    assert pl.distance(pl.signal_of(result), x) < 3 * np.linalg.norm(result["stderr"])
