"""A scheme needs its own code and one call, and then goes through the whole toolchain."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

import phaseless as pl
from phaseless.instrument.masks import Operator
from phaseless.recovery import SCHEMES, Option, Scheme, register
from phaseless.recovery.core._fit import Fit, within_noise


@dataclass(frozen=True)
class Scan(pl.Design):
    """Each pixel alone, `passes` times over. That is enough for a scene that is not negative."""

    scheme: ClassVar[str] = "scan"
    n: int
    k: int
    passes: int = 2

    @property
    def rows(self):
        return self.n * self.passes

    def _new_operator(self):
        return ScanOperator(self.n, self.k, self.rows)


class ScanOperator(Operator):
    is_real = True

    def entries(self, columns, start, stop):
        return (np.arange(start, stop)[:, None] % self.n == columns).astype(float)


def decode_scan(operator, readings):
    passes = operator.rows // operator.n
    means = readings.y.reshape(passes, -1).mean(axis=0)
    indices = np.argsort(means)[-operator.k :]
    values = np.sqrt(means[indices])
    predicted = operator.intensities(pl.Sparse(operator.n, indices, values))
    chi2, freedom = readings.deviations(predicted).chi2, operator.rows - operator.k
    dark = readings.law.floor**0.5
    return Fit(
        indices,
        values,
        stderr=np.sqrt(readings.amplitude_variance(predicted)[indices] / passes),
        reduced_chi2=chi2 / freedom,
        explained=within_noise(chi2, freedom),
        tail_energy=0.0,
        hidden_energy=operator.n * dark,
        detection_limit=(6 * dark) ** 0.5,
        advice="take more passes",
    )


@pytest.fixture(autouse=True)
def registered():
    solver = SimpleNamespace(decode=decode_scan, capacity=lambda operator: operator.k)
    register(Scheme("scan", lambda: Scan, solver, (Option("passes", "how often to scan", int),)))
    yield
    del SCHEMES["scan"]


def test_it_is_simulated_saved_loaded_and_decoded(tmp_path):
    design, scene = Scan(30, 2, passes=3), pl.Sparse(30, [4, 17], [1.0, 2.0])
    pl.save(design, tmp_path / "design.json")
    assert pl.load(tmp_path / "design.json") == design
    pl.save(pl.simulate(design, scene), tmp_path / "run.zarr")
    result = pl.decode(pl.load(tmp_path / "run.zarr"))
    assert result["status"].item() == "ok"
    assert pl.distance(pl.signal_of(result), scene) < 0.01


def test_the_command_line_gains_its_options(cli):
    assert "Scan: how often to scan." in cli("plan --help")[1]
    assert cli("plan --scheme scan -n 30 -k 2 --passes 5 -o scan.json")[0] == 0
    assert pl.load("scan.json") == Scan(30, 2, 5)
    assert "--passes needs --scheme scan" in cli("plan -n 30 -k 2 --passes 5")[2]


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="registered already"):
        register(SCHEMES["scan"])
