import subprocess
import sys
import zipfile

from harness import ROOT
from installed import SOURCES, build_wheel

import phaseless as pl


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
