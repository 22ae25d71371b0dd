"""The model of one output's readings: their means, derivatives and variances.

reading = background + response(lag(power · (|columns @ values + beam|² + other light))) + noise
"""

from typing import NamedTuple

import numpy as np

from phaseless.recovery.core import Readings, as_parts, from_parts
from phaseless.recovery.effects import (
    EFFECTS,
    FIXED_BEAM,
    NO_STROKE,
    READING_EFFECTS,
    STROKE,
    Frame,
    Parameters,
    applied,
)
from phaseless.recovery.model._light import Light, power_of
from phaseless.recovery.model._noise import Noise, Scatter

VALUES, SECOND, NUISANCE, DIFFUSE = "values", "second", "nuisance", "diffuse"
"""Parameters that belong to no effect. The last is a tail's mean, where rows differ in power."""


class Prediction(NamedTuple):
    columns: np.ndarray
    field: np.ndarray
    intensity: np.ndarray
    """All the light, before the effects that act on intensities."""
    mean: np.ndarray


class Output:
    def __init__(self, readings: Readings, light: Light) -> None:
        self.readings, self.light, self.frame = readings, light, Frame.of(readings)
        powers = light.unknowns.row_powers
        self.powers = powers / powers.mean()

    def values(self, parameters: Parameters, name: str = VALUES) -> np.ndarray:
        parts = parameters.get(name)
        return self.light.values[:0] if parts is None else from_parts(parts, self.light.values)

    def nuisance(self, parameters: Parameters) -> np.ndarray | float:
        return parameters[NUISANCE] @ self.light.nuisance if NUISANCE in parameters else 0.0

    def predicted(self, parameters: Parameters, noise: Noise) -> Prediction:
        light, columns = self.light, self.light.columns
        if light.by_stroke is not None and (step := stroke_in(parameters) - light.stroke).any():
            columns = columns + np.tensordot(step, light.by_stroke, 1)
        field = columns @ self.values(parameters) + self.nuisance(parameters) + beam_in(parameters)
        diffuse = noise.field + parameters.get(DIFFUSE, [0.0])[0]
        intensity = power_of(field) + light.other + diffuse * self.powers
        if SECOND in parameters:
            intensity += power_of(columns @ self.values(parameters, SECOND))
        return Prediction(columns, field, intensity, applied(intensity, parameters, self.frame))

    def slopes(
        self, parameters: Parameters, at: Prediction, names: list[str], strong: frozenset[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """(parameter, row) for these names, and each reading's derivative by its own light.

        The names are in the order in which they act. Only `strong` effects change the derivatives
        of those before them.
        """
        late = {each.name for each in READING_EFFECTS}
        blocks = [self._light_slopes(each, parameters, at) for each in names if each not in late]
        light, gain = at.intensity, np.ones(len(at.mean))
        for effect in READING_EFFECTS:
            if (own := parameters.get(effect.name)) is None:
                continue
            if effect.name in strong:
                blocks = [effect.carry(np.vstack(blocks), light, own, self.frame)]
                gain = gain * effect.gain(light, own, self.frame)
            if effect.name in names:
                blocks.append(effect.slopes(light, own, self.frame))
            light = effect.apply(light, own, self.frame) if own.any() else light
        return np.vstack(blocks), gain

    def _light_slopes(self, name: str, parameters: Parameters, at: Prediction) -> np.ndarray:
        pull = 2 * at.field.conj()
        if name == DIFFUSE:
            return self.powers[None]
        if name == NUISANCE:
            return (self.light.nuisance * pull).real
        if name == FIXED_BEAM.name:
            return np.array([pull.real, -pull.imag])
        if name == STROKE.name:
            assert self.light.by_stroke is not None
            return (pull * (self.light.by_stroke @ self.values(parameters))).real
        if name == SECOND:
            pull = 2 * (at.columns @ self.values(parameters, SECOND)).conj()
        pulled = at.columns.T * pull
        return np.vstack([pulled.real, -pulled.imag][: 1 + np.iscomplexobj(self.light.values)])

    def scatter(self, at: Prediction, gain: np.ndarray, noise: Noise) -> Scatter:
        """A random field of variance v gives an intensity I the variance 2·I·v + v², or twice that
        if both are real."""
        light, law, mean = self.light, self.readings.law, np.maximum(at.mean, 0)
        spread = gain**2 * (2 if light.unknowns.operator.is_real else 1)
        lit, held, added = 2 * power_of(at.field), light.held_variance, noise.field * self.powers
        terms = [np.ones(len(gain)), spread * self.powers * (lit + 2 * held + added)]
        return Scatter(
            self.readings.variance_at(mean),
            spread * (held * (lit + held) + light.other_variance),
            np.array([*terms, (gain * at.intensity) ** 2]),
            law.shot + 2 * spread / gain * (held + added),
            self.readings.noise_known,
        )

    def start(self, known: Parameters, names: list[str]) -> Parameters:
        """The light's own values, and the known effects; the others at zero."""
        sizes = {name: len(EFFECTS[name].widths(self.frame)) for name in names}
        own = {VALUES: as_parts(self.light.values)}
        if len(self.light.nuisance):
            own[NUISANCE] = np.zeros(len(self.light.nuisance))
        if np.ptp(self.powers) > 1 and self.light.unknowns.has_tail:
            own[DIFFUSE] = np.zeros(1)
        effects = {name: each for name, each in known.items() if name in EFFECTS}
        return own | {name: np.zeros(size) for name, size in sizes.items()} | effects


def stroke_in(parameters: Parameters) -> np.ndarray:
    return parameters.get(STROKE.name, NO_STROKE)


def beam_in(parameters: Parameters) -> complex:
    return complex(*parameters.get(FIXED_BEAM.name, (0.0, 0.0)))
