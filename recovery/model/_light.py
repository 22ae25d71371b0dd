"""The light that a decoder's entries send to the detector, in a form that can be fitted.

Few entries are fitted exactly, beside the effects. Many are held as the decoder left them, and only
their scale is free; each reading is then predicted by all the others, if the decoder can do that.
"""

import numpy as np

from phaseless.instrument.masks import sorted_sparse
from phaseless.recovery.core import Fit, energy_of
from phaseless.recovery.model._unknowns import Unknowns

# Sparse entries are fitted exactly while rows × (real unknowns)² stays below this.
_AFFORDABLE = 2e7
# A width that leaves a parameter free, in a unit in which it is about 1.
_FREE = 1e3


def power_of(field: np.ndarray) -> np.ndarray:
    return field.real**2 + field.imag**2


class Light:
    """The field is columns @ values + nuisance, and other light adds in intensity."""

    columns: np.ndarray
    values: np.ndarray
    by_stroke: np.ndarray | None = None
    """The derivatives of the columns by the parameters `stroke`, for which they were worked out."""
    held_variance: float = 0.0
    """The variance of the field about its prediction."""
    other: np.ndarray | float = 0.0
    other_variance: np.ndarray | float = 0.0
    is_exact = False

    def __init__(self, unknowns: Unknowns, fit: Fit, stroke: np.ndarray) -> None:
        self.unknowns, self.fit, self.stroke = unknowns, fit, stroke
        self.has_stroke = unknowns.has_stroke(len(fit.indices))
        places = unknowns.place_slopes(fit.indices, fit.values)[: None if self.is_exact else 0]
        shared = unknowns.shown.operator.shared_fields().T
        self.places = len(places)
        self.nuisance = np.vstack([places, shared, 1j * shared])
        """(coordinate, row): first the waves' angles, then what a tail adds to any references."""

    def at_stroke(self, stroke: np.ndarray) -> "Light":
        is_same = np.array_equal(stroke, self.stroke)
        return self if is_same else type(self)(self.unknowns, self.fit, stroke)

    def widths(self, values: np.ndarray) -> np.ndarray:
        """The prior of each value, or of each of its two parts."""
        return np.full(len(values), _FREE)

    def beside_the_search(
        self, values: np.ndarray, nuisance: np.ndarray | float, beam: complex, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The intensities as they were, and as the decoder's own model would have them."""
        raise NotImplementedError


def light_of(unknowns: Unknowns, fit: Fit, stroke: np.ndarray) -> Light:
    size = unknowns.operator.rows * (len(fit.values) * (1 + np.iscomplexobj(fit.values))) ** 2
    is_held = fit.held_out is not None or (unknowns.is_sparse and size > _AFFORDABLE)
    order = np.argsort(fit.indices)
    fit = fit._replace(
        **{name: getattr(fit, name)[order] for name in ("indices", "values", "stderr")}
    )
    return (_HeldLight if is_held else _ExactLight)(unknowns, fit, stroke)


class _ExactLight(Light):
    is_exact = True

    def __init__(self, unknowns: Unknowns, fit: Fit, stroke: np.ndarray) -> None:
        super().__init__(unknowns, fit, stroke)
        self.columns = self._plain = unknowns.columns(fit.indices)
        self.values = fit.values
        if self.has_stroke:
            change, self.by_stroke = unknowns.under_stroke(fit.indices, stroke)
            self.columns = self._plain + change

    def widths(self, values: np.ndarray) -> np.ndarray:
        """A dense field's pixels share its energy. Any one sparse entry may hold it all."""
        is_pixel = self.fit.indices < self.unknowns.operator.n
        energy = max(energy_of(each[is_pixel]) for each in (values, self.values))
        count = 1 if self.unknowns.is_sparse else is_pixel.sum() * (1 + np.iscomplexobj(values))
        width = np.sqrt(energy / max(count, 1)) + 1e-150
        return np.where(is_pixel, width, _FREE)

    def beside_the_search(
        self, values: np.ndarray, nuisance: np.ndarray | float, beam: complex, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        actual = power_of(self.columns @ values + nuisance + beam)
        actual = actual + power_of(self.columns @ second) if len(second) else actual
        return actual, power_of(self._plain @ values + nuisance)


class _HeldLight(Light):
    """The columns are the field that the masks give, and a reference if there is one."""

    def __init__(self, unknowns: Unknowns, fit: Fit, stroke: np.ndarray) -> None:
        super().__init__(unknowns, fit, stroke)
        shown, held = unknowns.shown, fit.held_out
        parts = np.array([fit.values] if fit.second is None else [fit.values, fit.second])
        scenes = [sorted_sparse(shown.operator.n, fit.indices, each) for each in parts]
        self._plain = self._shown = fields = np.array([shown.field(each) for each in scenes])
        if self.has_stroke:
            change, slopes = unknowns.under_stroke(fit.indices, stroke)
            self._shown = fields = fields + parts.astype(change.dtype) @ change.T
        if held is not None:
            predicted = held.fields - np.eye(len(parts), 1) * fit.beam
            if stroke.any() or not shown.keeps_structure:
                gains = shown.gains(fit.indices)
                seen = (
                    sorted_sparse(shown.operator.n, fit.indices, each * gains) for each in parts
                )
                ideal = np.array([shown.operator.field(each) for each in seen])
                predicted = fields + _likeness(ideal, fields) * (predicted - ideal)
            fields, self.held_variance = predicted, float(held.variances[0])
            powers, spreads = power_of(fields[1:]), held.variances[1:, None]
            self.other = np.sum(powers + spreads, axis=0) + self.held_variance
            self.other_variance = np.sum(spreads * (2 * powers + spreads), axis=0)
        reference = fit.values[-1:] * np.ones((shown.operator.rows, int(unknowns.has_reference)))
        self.columns = np.column_stack([fields[0] - reference.sum(axis=1), reference])
        self.values = np.ones(self.columns.shape[1])
        if self.has_stroke:
            # The part along the field is no held-out prediction, and only turns its phase.
            slopes = slopes @ fit.values.astype(slopes.dtype)
            self.by_stroke = np.zeros((len(slopes), *self.columns.shape), complex)
            self.by_stroke[..., 0] = slopes - _likeness(self._shown[0], slopes) * self._shown[0]

    def beside_the_search(
        self, values: np.ndarray, nuisance: np.ndarray | float, beam: complex, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A decoder that predicts readings fits the beam itself."""
        first = np.eye(len(self._plain), 1)
        beam = beam if self.fit.held_out is None else self.fit.beam
        return (
            power_of(self._shown + first * beam).sum(axis=0),
            power_of(self._plain + first * self.fit.beam).sum(axis=0),
        )


def _likeness(basis: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The multiple of each `basis` that is nearest to its field."""
    products = np.sum(basis.conj() * fields, axis=-1, keepdims=True)
    return products / (np.sum(power_of(basis), axis=-1, keepdims=True) + 1e-300)
