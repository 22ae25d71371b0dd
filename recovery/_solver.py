"""One frame of readings, through the decoder and every correction, to the verdict."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from phaseless.datasets import InputError
from phaseless.instrument.masks import (
    Design,
    LightPath,
    MatrixOperator,
    ShownMasks,
    operator_of,
    sorted_sparse,
)
from phaseless.recovery import bases
from phaseless.recovery._schemes import scheme_of
from phaseless.recovery._shown import decode_as_shown
from phaseless.recovery.core import Fit, Readings
from phaseless.recovery.misfit import Budget, diagnose
from phaseless.recovery.verdict import Evidence, Recovery, judge

BEAM = "beam: the light on the modulator is even and flat; any other beam multiplies the signal"
SCALE = "scale: the readings are in the scene's units, and the source keeps its power"
PHASE_SIGN = (
    "phase sign: the modulator's phase grows with its level; if not, the signal is conjugated"
)
CONJUGATE = "conjugate: real masks read a field and its conjugate alike, so it may be either"
_IDEAL = LightPath()


def check_method(design: Design, method: str | None) -> None:
    scheme = scheme_of(design)
    if method is not None and method not in scheme.methods:
        choices = " or ".join(scheme.methods)
        remedy = f"choose {choices}" if choices else "leave the method out"
        raise InputError(f"{scheme.name} has no method {method!r}; {remedy}")


class Solver:
    """`calibration_variance` gives the relative variance that a calibration adds at some pixels."""

    def __init__(
        self,
        design: Design,
        method: str | None,
        shown: ShownMasks | None = None,
        calibration_variance: Callable[..., np.ndarray | float] | None = None,
    ) -> None:
        scheme, operator = scheme_of(design), operator_of(design)
        check_method(design, method)
        options = {} if method is None else {"method": method}
        self._calibration_variance, self._unknowns = calibration_variance, None
        self._in_pixels = self.shown = shown or ShownMasks(operator, [operator.n], _IDEAL)
        """The masks over all the unknowns, of which a reference beam is the last."""
        if design.basis is not None:
            self._unknowns = bases.unknowns_in(design.basis, self.shown)
            scheme, operator = (
                replace(scheme, solver=self._unknowns.solver),
                self._unknowns.operator,
            )
            self.shown = ShownMasks(operator, [operator.n], _IDEAL)
        self._operator = operator
        if operator.has_reference:
            self.shown = _with_reference_pixel(self.shown)
        unknowns = self.shown.operator
        if scheme.decodes_many:
            decode = partial(scheme.solver.decode_outputs, unknowns)
        else:
            decode = partial(_one_by_one, partial(scheme.solver.decode, unknowns, **options))
        self.decode = partial(decode_as_shown, self.shown, decode)
        self._budget = Budget(
            scheme.retries(unknowns), scheme.disagreement(unknowns), not operator.has_reference
        )

    def assumptions(self, *, scale_known: bool = False) -> tuple[str, ...]:
        """What no reading can show, and no calibration has."""
        beam, scale = (BEAM,) * (self._in_pixels.path.beam is None), (SCALE,) * (not scale_known)
        sign = CONJUGATE if self._operator.hides_conjugate else PHASE_SIGN
        basis = self._unknowns.assumptions if self._unknowns else ()
        return beam + scale + (sign,) * (not self._operator.is_real) + basis

    def solve(
        self, outputs: Sequence[Readings], assumptions: tuple[str, ...], scale_stderr: float = 0.0
    ) -> list[Recovery]:
        """`scale_stderr` is the relative error that all the readings share."""
        found = (self.examine(*each) for each in zip(outputs, self.decode(outputs), strict=True))
        return [self.judge(each, assumptions, scale_stderr) for each in found]

    def examine(self, readings: Readings, fit: Fit) -> Evidence:
        return Evidence(*diagnose(self.shown, readings, fit, self._decode_one, self._budget))

    def judge(
        self, evidence: Evidence, assumptions: tuple[str, ...], scale_stderr: float
    ) -> Recovery:
        if self._operator.has_reference:
            evidence = _without_reference_pixel(evidence, self._operator.n)
        if self._unknowns:
            evidence = evidence._replace(
                fit=self._unknowns.widened(evidence.fit), words=self._unknowns.words
            )
        if self._calibration_variance is not None:
            fit = evidence.fit
            relative = (scale_stderr / 2) ** 2 + (
                self._mean_variance if self._unknowns else self._calibration_variance(fit.indices)
            )
            variance = relative * (fit.values.real**2 + fit.values.imag**2)
            fit = fit._replace(stderr=np.sqrt(fit.stderr**2 + variance))
            evidence = evidence._replace(
                fit=fit, calibration_variance=float(np.add.reduce(variance))
            )
        found = judge(self._operator, evidence, assumptions)
        return self._unknowns.presented(found, evidence.readings) if self._unknowns else found

    @cached_property
    def _mean_variance(self) -> float:
        """Waves and modes cover many pixels, over which the calibration's errors average."""
        assert self._calibration_variance is not None
        pixels = np.linspace(0, self._in_pixels.operator.n - 1, 997).astype(np.int64)
        return float(
            np.mean(
                self._calibration_variance(pixels, self._operator.k / self._in_pixels.operator.n)
            )
        )

    def predict(self, found: Recovery) -> np.ndarray:
        """The readings that a recovery stands for."""
        signal = self._unknowns.signal_of(found) if self._unknowns else found.signal
        if self._operator.has_reference:
            entries = np.r_[signal.indices, signal.n], np.r_[signal.values, found.reference]
            signal = sorted_sparse(signal.n + 1, *entries)
        return self.shown.intensities(signal)

    def _decode_one(self, readings: Readings) -> Fit:
        return self.decode([readings])[0]


def _one_by_one(decode: Callable[[Readings], Fit], outputs: Sequence[Readings]) -> list[Fit]:
    return [decode(each) for each in outputs]


def _with_reference_pixel(shown: ShownMasks) -> ShownMasks:
    operator = cast(MatrixOperator, shown.operator)
    wider = operator.with_reference_pixel(None if shown.path == _IDEAL else shown.matrix)
    return ShownMasks(wider, [wider.n], _IDEAL)


def _without_reference_pixel(evidence: Evidence, n: int) -> Evidence:
    """The reference defines the global phase."""
    fit = evidence.fit
    if not (is_reference := fit.indices == n).any():
        return evidence
    reference, kept = fit.values[is_reference][0], ~is_reference
    values = fit.values[kept] * np.conj(np.sign(reference))
    fit = fit._replace(indices=fit.indices[kept], values=values, stderr=fit.stderr[kept])
    return evidence._replace(fit=fit, reference=float(abs(reference)))
