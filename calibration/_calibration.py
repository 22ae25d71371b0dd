"""A calibration, and its stored form."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass

import numpy as np

from phaseless.calibration._estimates import Estimate, Findings
from phaseless.datasets import (
    CALIBRATION,
    QUANTITIES,
    Attrs,
    InputError,
    Record,
    check_kind,
    described,
    root_attrs,
)


@dataclass(frozen=True)
class Calibration:
    """What calibration found, the curves and maps behind it, and when and how it was taken."""

    findings: Findings
    curves: dict[str, np.ndarray]
    conditions: Attrs
    created: str = ""

    def estimate(self, name: str) -> Estimate | None:
        finding = self.findings.get(name)
        return finding if isinstance(finding, Estimate) else None

    def value(self, name: str, otherwise: float = 0.0) -> float:
        estimate = self.estimate(name)
        return otherwise if estimate is None else float(estimate.value)

    def to_record(self, provenance: Attrs) -> Record:
        arrays: dict[str, object] = dict(self.curves)
        undetermined = {}
        for name in (each for each in QUANTITIES if each in self.findings):
            finding = self.findings[name]
            if isinstance(finding, Estimate):
                arrays[name], arrays[f"{name}_stderr"] = map(float, finding)
            else:
                undetermined[name] = finding
        attrs = root_attrs(
            "calibration",
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            conditions=self.conditions,
            undetermined=undetermined,
            provenance=provenance,
        )
        return Record(attrs, described(CALIBRATION, arrays))

    @classmethod
    def from_record(cls, record: Record) -> Calibration:
        check_kind(record.attrs, "calibration")
        findings: Findings = dict(record.attrs["undetermined"])
        curves = {}
        for name, variable in record.variables.items():
            if variable.dims:
                curves[name] = variable.data
            elif not name.endswith("_stderr"):
                stderr = record[f"{name}_stderr"]
                findings[name] = estimate = Estimate(float(variable.data), float(stderr))
                if not math.isfinite(estimate.value + estimate.stderr):
                    raise InputError(f"the calibration's {name} is not finite; calibrate again")
        return cls(findings, curves, record.attrs["conditions"], record.attrs["created"])
