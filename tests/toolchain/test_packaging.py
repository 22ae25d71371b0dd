import shutil
import subprocess
import sys
import zipfile

import pytest
from harness import ROOT
from installed import SOURCES, build_wheel

import phaseless as pl

NO_CACHES = shutil.ignore_patterns("__pycache__")


def test_the_wheel_holds_every_module(tmp_path):
    expected = {
        f"phaseless/{path.relative_to(ROOT).as_posix()}".replace("/toolchain/", "/")
        for folder in SOURCES
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("phaseless/")} == expected


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from phaseless._cli import main; main(['--help']); main(['decode', '--help']);"
        "sys.exit(' '.join({'numpy', 'scipy', 'numba', 'xarray', 'zarr'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "simulate" in done.stdout


def test_every_public_name_can_be_imported_and_is_documented():
    assert all(getattr(pl, name).__doc__ for name in pl.__all__)


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_compiles_and_says_so(tmp_path, has_home):
    package = shutil.copytree(ROOT / "toolchain", tmp_path / "phaseless", ignore=NO_CACHES)
    for name in ("datasets", "instrument"):
        shutil.copytree(ROOT / name, package / name, ignore=NO_CACHES)
    # A file where a folder should be stops root as well, which permissions would not.
    for blocked in [*package.glob("**/"), *([] if has_home else [tmp_path])]:
        (blocked / ("home" if blocked == tmp_path else "__pycache__")).touch()
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}
    code = "import phaseless as pl; print(pl.__file__, pl.Cphase(1, 1).intensities([2]).max())"
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=home, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout.split() == [str(package / "__init__.py"), "4.0"]
    assert first.stderr.count("Compiling Cphase's masks") == 1
    assert second.stderr == "" if has_home else "NUMBA_CACHE_DIR" in second.stderr
