"""Whether each number that decides a status is needed: without it, a test must fail."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout

import pytest
from harness import ROOT, table

from phaseless.recovery.core import thresholds

TESTS = ROOT / "tests" / "recovery" / "test_thresholds.py"
RATES = ("FALSE_ALARM", "FALSE_CAUSE")
DERIVED = ("LOG_ODDS", "RIVAL_CHI2", "SIGMAS", "CONFIRMED", "PATTERN_CHI2")
# The value at which each no longer does anything.
REMOVED = {
    **dict.fromkeys(("LOG_ODDS", "SIGMAS", "CONFIRMED", "DARK_SLACK", "FAINT", "NOISY"), 0.0),
    **dict.fromkeys(("CLEAR_GAP", "EXPECTED_GAP", "READABLE", "LEAST_FIDELITY", "BLUR"), 0.0),
    **dict.fromkeys(("CHANCE_GAIN", "UNSEEN_SHARE", "LEAST_GAIN", "UNSEARCHED_SPARE"), 0.0),
    **dict.fromkeys(("VARIANCE_SLACK", "ESTIMATED_SLACK", "MISFIT_MARGIN", "RESOLVED"), 1.0),
    **dict.fromkeys(("PATTERN_CHI2", "SUSPICIOUS", "MOST_OUTLIERS", "HOPELESS_NOISE"), math.inf),
    **dict.fromkeys(("CLEAN", "LOOSEST_ERROR", "LARGEST_HIDDEN_SHARE", "DIFFERENT"), math.inf),
    **dict.fromkeys(("LARGEST_TAIL_SHARE", "CONCENTRATED"), math.inf),
    **dict.fromkeys(("RIVAL_CHI2", "FEWEST_SPARE"), -math.inf),
}


def _run_tests(name):
    if name:
        setattr(thresholds, name, REMOVED[name])
    options = ["-xq", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    return pytest.main([str(TESTS), *options, *["-m", f"guard(name='{name}')"] * bool(name)])


def exit_code(name=""):
    """Of the tests for one guard, in a process that lacks it; or of all, with every guard."""
    with ProcessPoolExecutor(1) as pool, redirect_stdout(sys.stderr):
        return pool.submit(_run_tests, name).result()


def removal():
    names = [each for each in vars(thresholds) if each.isupper() and each not in RATES]
    assert exit_code() == pytest.ExitCode.OK
    missed = [name for name in names if exit_code(name) != pytest.ExitCode.TESTS_FAILED]
    heading = ["error rates", "derived from them", "tuned", "a test fails without it", "none fails"]
    counts = len(RATES), len(DERIVED), len(names) - len(DERIVED), len(names) - len(missed)
    return table(heading, [[*counts, ", ".join(missed) or 0]])


SECTIONS = (removal,)
