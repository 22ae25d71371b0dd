"""What users are given."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from phaseless.datasets import InputError
from phaseless.instrument.masks import (
    Basis,
    Design,
    Matrix,
    Sparse,
    as_sparse,
    field_in,
    operator_of,
)
from phaseless.recovery.effects import Frame
from phaseless.recovery.model import Predictor

Status = Literal["ok", "approximate", "ambiguous", "failed"]


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovered signal, and how far to trust it.

    `stderr` is the root-mean-square error of each of `signal.values`, apart from the global sign
    or phase. `tail_energy` is ‖x − signal‖² as far as the readings show it. An entry smaller than
    `detection_limit` may have been missed. `message` gives the reason for `status`.

    `fidelity` is the expected |⟨x̂, x⟩|²/(‖x̂‖²‖x‖²), and 0 if nothing can be vouched for.
    `effects` has the value and the standard error of each effect of the bench that was found, by
    its name. `misfit` is the share of the readings' variation that neither noise nor a tail
    explains, those effects included. `assumptions` lists what no reading can show, and was taken on
    trust. `reference` is the amplitude of a reference beam, whose phase counts as 0.

    With a `basis`, the signal holds the modes' coefficients, or the waves' amplitudes at their
    nearest places on the Fourier grid; `tail_energy` is ‖x − field‖². `angles` and `angle_stderr`
    are then (wave, 2), in cycles across the aperture along (y, x).
    """

    signal: Sparse
    stderr: np.ndarray
    status: Status
    message: str
    reduced_chi2: float
    tail_energy: float
    detection_limit: float
    misfit: float = 0.0
    assumptions: tuple[str, ...] = ()
    reference: float = 0.0
    basis: Basis | None = None
    angles: np.ndarray | None = None
    angle_stderr: np.ndarray | None = None
    fidelity: float = math.nan
    effects: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    _predictor: Predictor | None = dataclasses.field(default=None, init=False, repr=False)

    @property
    def field(self) -> np.ndarray:
        """The n values on the mask's pixels. Of several incoherent parts, the strongest mode."""
        if self.basis is None:
            return self.signal.to_dense()
        return field_in(self.basis, self.signal.indices, self.signal.values, self.angles)

    def predict(self, masks: ArrayLike | Design) -> np.ndarray:
        """The readings that are expected for other masks, on the bench as it was fitted.

        `masks` is a design, or an array of (rows, n) or (rows, y, x). They are taken to be shown in
        this order, and straight after the frame: a source that drifted keeps its last power.
        """
        predictor = self._predictor or self._on_an_ideal_bench()
        operator = operator_of(masks if isinstance(masks, Design) else Matrix(masks))
        if operator.n != (scene := predictor.parts[0]).n:
            raise InputError(
                f"the masks have {operator.n:,} pixels and the field {scene.n:,}; give them as "
                f"(rows, {scene.n})"
            )
        return predictor.readings(operator)

    def _on_an_ideal_bench(self) -> Predictor:
        scene = self.signal if self.basis is None else as_sparse(self.field)
        frame = Frame(0, np.ones(1), 1.0, 1.0)
        return Predictor((scene,), self.reference, self.tail_energy, {}, frame)


def with_predictor(found: Recovery, predictor: Predictor) -> Recovery:
    """For a recovery that nobody else holds yet."""
    object.__setattr__(found, "_predictor", predictor)
    return found
