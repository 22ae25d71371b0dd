"""The complex field in every row, which the references give whatever the signal is."""

import numpy as np

from phaseless.calibration import NoiseLaw
from phaseless.instrument.masks import kernel
from phaseless.instrument.masks.fringe import SHIFTS, FringeOperator, Shape
from phaseless.recovery.core import Readings
from phaseless.recovery.fringe._references import References, measure_references
from phaseless.recovery.fringe._triples import split_triples


def row_fields(operator: FringeOperator, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """The fields up to one phase, with NaN where a triple is lost; and their variances."""
    shape, y = operator.shape, np.where(readings.exact, readings.y, np.nan)
    triples = shape.buckets * shape.slots
    found = _references(operator, readings)
    fields, edge = operator.shared_fields() @ found.values, 3 * shape.repetitions * triples
    references = np.repeat(found.values, triples)
    references[~found.usable.ravel() | (references == 0)] = np.nan
    noise = readings.variance_at(np.fmax(readings.y, 0)) * max(found.noise_scale, 1.0)
    with np.errstate(invalid="ignore"):
        sketch = 4 / 3 * (y[:edge].reshape(-1, 3) @ np.conj(SHIFTS)) / references.conj()
    fields[:edge] += np.outer(sketch / 2, SHIFTS).ravel()
    variances = 4 / 9 * noise[:edge].reshape(-1, 3).sum(axis=1) / np.abs(references) ** 2
    return fields, np.r_[np.repeat(variances, 3), np.zeros(len(y) - edge)]


def triples_disagreement(operator: FringeOperator, readings: Readings) -> float:
    """The variance by which readings contradict the others of their triple, at the mean reading."""
    return _references(operator, readings).noise_scale * float(np.median(readings.variance_at(1.0)))


def _references(operator: FringeOperator, readings: Readings) -> References:
    return _measure(operator.shape, readings.y, readings.saturated, readings.law, readings.extra)


@kernel
def _measure(
    shape: Shape, y: np.ndarray, saturated: np.ndarray, law: NoiseLaw, extra: np.ndarray
) -> References:
    return measure_references(split_triples(shape, y, saturated, extra), law)
