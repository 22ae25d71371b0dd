"""A release, taken from the repository's history, to run beside the working copy."""

import json
import os
import subprocess
import sys
import tarfile
from fnmatch import fnmatch
from io import BytesIO

from harness import ROOT
from installed import SOURCES

RELEASE = os.environ.get("RELEASE", "1.1.0")
COMMIT = {"1.0.0": "e7c26a3", "1.1.0": "6e79412"}[RELEASE]
FOLDER = ROOT / ".release_cache" / RELEASE


def _git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=True).stdout


def text(name):
    return _git("show", f"{COMMIT}:{name}").decode()


def files(*patterns):
    names = _git("ls-tree", "-r", "--name-only", COMMIT).decode().splitlines()
    return [name for name in names if any(fnmatch(name, each) for each in patterns)]


def released_package():
    """The folder that holds the old package. It is kept, and so are its compiled kernels."""
    if not (FOLDER / "phaseless").is_dir():
        for name in sorted(SOURCES, key=lambda each: each != "toolchain"):
            archive = _git("archive", f"{COMMIT}:{name}")
            with tarfile.open(fileobj=BytesIO(archive)) as files:
                files.extractall(
                    FOLDER / "phaseless" / name.replace("toolchain", ""), filter="data"
                )
    return FOLDER


def call(module, expression, *, released, **environment):
    """The JSON value of an expression in a benchmark module, from a fresh process."""
    path = {"PYTHONPATH": str(released_package())} if released else {}
    done = subprocess.run(
        [sys.executable, "-c", f"import json, {module}; print(json.dumps({module}.{expression}))"],
        cwd=ROOT / "benchmarks",
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | path | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
