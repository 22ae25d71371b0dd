"""The readings that a fitted bench would give for other masks."""

from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Operator, Sparse
from phaseless.recovery.core import energy_of
from phaseless.recovery.effects import (
    DRIFT,
    FLICKER,
    Frame,
    Parameters,
    StrokedMasks,
    applied,
)
from phaseless.recovery.model._light import power_of
from phaseless.recovery.model._output import beam_in, stroke_in


class Predictor(NamedTuple):
    """In the units of `frame`."""

    parts: tuple[Sparse, ...]
    """The field on the pixels, and any incoherent second one."""
    reference: complex
    diffuse: float
    """The light that no part holds, under a mask of modulus 1."""
    parameters: Parameters
    frame: Frame
    contrast: float = 1.0
    """The share of the predicted speckle that is real. The rest is the fit's own error."""

    def readings(self, operator: Operator) -> np.ndarray:
        """The masks follow the frame, so the source keeps the power of its last quarter."""
        parameters, reference = dict(self.parameters), self.reference
        fields = [operator.field(each) for each in self.parts]
        if (stroke := stroke_in(parameters)).any():
            change = StrokedMasks(operator.columns(self.parts[0].indices)).change(stroke)[0]
            fields = [
                field + change @ part.values for field, part in zip(fields, self.parts, strict=True)
            ]
            reference *= 1 + StrokedMasks(np.ones(1)).change(stroke)[0][0]
        light = power_of(fields[0] + reference + beam_in(parameters))
        light = sum(map(power_of, fields[1:]), light + self.diffuse * operator.row_powers())
        energy = sum(energy_of(each.values) for each in self.parts) + self.diffuse
        level = energy * operator.row_powers() + abs(reference + beam_in(parameters)) ** 2
        light = level + self.contrast * (light - level)
        parameters.pop(FLICKER.name, None)
        if (drift := parameters.pop(DRIFT.name, None)) is not None:
            light = light * DRIFT.gain(light, drift, self.frame)[-self.frame.rows // 4 :].mean()
        return applied(light, parameters, self.frame) * self.frame.unit**2
