"""The source keeps the rules between folders, and each check notices a breach."""

import importlib

import pytest
from architecture import PACKAGES, Source
from harness import ROOT

from phaseless.recovery import SCHEMES

TEXTS = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for folder in PACKAGES
    for pattern in ("*.py", "*.pyi")
    for path in (ROOT / folder).rglob(pattern)
}
SOURCE = Source(TEXTS)


def with_line(path, line):
    return Source(TEXTS | {path: f"{TEXTS[path]}\n{line}\n"})


def test_folders_use_only_each_others_doors():
    assert list(SOURCE.trespasses()) == []


@pytest.mark.parametrize(
    "line",
    [
        "from phaseless.datasets._errors import InputError",
        "from phaseless.datasets import _errors",
        "import phaseless.recovery.fringe._peel",
        "from ..datasets._errors import InputError",
        "from phaseless.calibration import calibrate_flats",
    ],
)
def test_a_way_round_a_door_is_noticed(line):
    assert len(list(with_line("recovery/_refit.py", line).trespasses())) == 1


def test_private_attributes_stay_in_their_classs_module():
    assert list(SOURCE.private_reads()) == []
    breach = with_line("recovery/_refit.py", "design._operator, getattr(design, '_layout')")
    assert len(list(breach.private_reads())) == 2


def test_no_modules_import_each_other():
    assert SOURCE.cycle() == []
    through_a_door = "def f():\n    from phaseless.instrument.masks import Design"
    assert with_line("instrument/masks/_sparse.py", through_a_door).cycle()


def test_nothing_branches_on_a_scheme():
    assert list(SOURCE.scheme_tests(SCHEMES)) == []
    breach = with_line("recovery/_refit.py", "a.scheme == 'prony' or isinstance(a, Fringe | int)")
    assert len(list(breach.scheme_tests(SCHEMES))) == 2


@pytest.mark.parametrize("folder", SOURCE.doors)
def test_a_door_opens_on_all_that_it_lists(folder):
    door = importlib.import_module(folder)
    assert [name for name in SOURCE.doors[folder] if not hasattr(door, name)] == []


def test_the_toolchain_keeps_its_work_in_folders():
    assert len([each for each in (ROOT / "toolchain").iterdir() if each.is_file()]) <= 8
