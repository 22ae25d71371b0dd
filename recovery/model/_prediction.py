"""The readings that a fitted bench would give for other masks."""

from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Operator, Sparse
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

    def readings(self, operator: Operator) -> np.ndarray:
        """The masks are taken to follow the frame, so the source keeps the power of its end."""
        parameters, reference = dict(self.parameters), self.reference
        fields = [operator.field(each) for each in self.parts]
        if excess := stroke_in(parameters):
            change = StrokedMasks(operator.columns(self.parts[0].indices)).change(excess)[0]
            fields = [
                field + change @ part.values for field, part in zip(fields, self.parts, strict=True)
            ]
            reference *= 1 + StrokedMasks(np.ones(1)).change(excess)[0][0]
        light = power_of(fields[0] + reference + beam_in(parameters))
        light = sum(map(power_of, fields[1:]), light + self.diffuse * operator.row_powers())
        parameters.pop(FLICKER.name, None)
        if (drift := parameters.pop(DRIFT.name, None)) is not None:
            light = light * DRIFT.gain(light, drift, self.frame)[-1]
        return applied(light, parameters, self.frame) * self.frame.unit**2
