"""A copy of the package that is installed from a wheel, outside the checkout."""

import os
import shutil
import subprocess
import sys

from harness import ROOT

SOURCES = ("datasets", "instrument", "calibration", "recovery", "toolchain")


def build_wheel(folder):
    """Build in a copy, so that nothing left over in the checkout gets into the wheel."""
    copy = folder / "source"
    for name in SOURCES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    _pip("wheel", "--no-build-isolation", "--wheel-dir", folder, copy)
    return next(folder.glob("phaseless-*.whl"))


def install(folder):
    """Install into `folder`, and return a function that runs the command there."""
    site = folder / "site"
    _pip("install", "--target", site, build_wheel(folder))

    def phaseless(*arguments):
        return subprocess.run(
            [sys.executable, site / "bin" / "phaseless", *map(str, arguments)],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
            check=True,
        )

    return phaseless


def _pip(*arguments):
    command = [sys.executable, "-m", "pip", *map(str, arguments), "--no-deps", "--no-index"]
    subprocess.run(command, check=True, capture_output=True)
