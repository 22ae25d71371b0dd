"""The signal as spikes that may lie between grid points, where the likelihood is smooth."""

import itertools
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import PronyOperator
from phaseless.recovery.core import (
    Readings,
    as_parts,
    covariance_root,
    descend,
    field_deviations,
    from_parts,
)
from phaseless.recovery.prony._phases import Spectrum

_STEPS = 15
# The χ² within which shifts are listed: four times a rival's margin, since the best support found
# is itself off the centre. And the most shifts that are looked through.
_PLAUSIBLE = 80.0
_LARGEST_BOX = 50_000


class Spikes(NamedTuple):
    """Spikes at `positions` + `offsets`. Whole parts are kept apart, since n may be huge.

    If the design is anchored, `values` ends with the reference, as a free parameter: its mask is
    not smooth in position.
    """

    positions: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    chi2: float


def basis(operator: PronyOperator, waves: np.ndarray) -> np.ndarray:
    """The rows for each wave, and for a free reference."""
    if not operator.anchored:
        return operator.mix(waves, None)
    padded = np.hstack([waves, np.zeros((len(waves), 1))])
    return operator.mix(padded, np.eye(1, padded.shape[1], waves.shape[1]))


def from_poles(
    operator: PronyOperator, readings: Readings, poles: np.ndarray, spectrum: Spectrum
) -> Spikes:
    places = -np.angle(poles) / (2 * np.pi) * operator.n
    positions = np.rint(places).astype(np.int64)
    spikes = Spikes(positions % operator.n, places - positions, poles, np.inf)
    waves = _waves(operator, spikes.positions, spikes.offsets)
    known = waves[spectrum.first : spectrum.first + len(spectrum.z)]
    values = np.linalg.lstsq(known, spectrum.z[: len(known)])[0]
    if spectrum.reference is not None:
        values = np.append(values, spectrum.reference)
    deviation, _ = field_deviations(readings, basis(operator, waves) @ values)
    return spikes._replace(values=values, chi2=float(deviation @ deviation))


def refine(operator: PronyOperator, readings: Readings, spikes: Spikes) -> Spikes:
    """Move values and positions to the nearest maximum of the intensities' likelihood."""
    start = np.concatenate([as_parts(spikes.values), spikes.offsets])
    fit = descend(lambda each: _model(operator, spikes, each), start, readings, _STEPS)
    offsets = np.fmod(fit.values[2 * len(spikes.values) :], operator.n)
    whole = np.rint(offsets).astype(np.int64)
    values = from_parts(fit.values, spikes.values)
    return Spikes((spikes.positions + whole) % operator.n, offsets - whole, values, fit.chi2)


def field(operator: PronyOperator, spikes: Spikes) -> np.ndarray:
    return basis(operator, _waves(operator, spikes.positions, spikes.offsets)) @ spikes.values


def plausible_shifts(
    operator: PronyOperator, readings: Readings, positions: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Every whole-step change of the positions that the readings may allow.

    The errors of positions are correlated, so a rival may differ in all of them at once. The
    list always has the zero shift, unless it is empty because there are too many to list.
    """
    reference = operator.reference(operator.indices(positions))
    if reference is not None:
        values = np.append(values, reference @ values)
    spikes = Spikes(positions, np.zeros(len(positions)), values, 0.0)
    parameters = np.concatenate([as_parts(values), spikes.offsets])
    root = covariance_root(*_model(operator, spikes, parameters), readings, values)
    root = root[2 * len(values) :]
    reach = np.floor(np.sqrt(_PLAUSIBLE * np.sum(root**2, axis=1)))
    if not np.sum(np.log(2 * reach + 1)) <= np.log(_LARGEST_BOX):
        return np.zeros((0, len(positions)), np.int64)
    ranges = [range(-int(each), int(each) + 1) for each in reach]
    shifts = np.array(list(itertools.product(*ranges)))
    whitened = np.linalg.lstsq(root, shifts.T, rcond=1e-15)[0]
    return shifts[np.sum(whitened**2, axis=0) <= _PLAUSIBLE]


def _waves(operator: PronyOperator, positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return operator.waves(positions) * np.exp(_slopes(operator) * offsets)


def _slopes(operator: PronyOperator) -> np.ndarray:
    return -2j * np.pi / operator.n * np.arange(operator.coefficients)[:, None]


def _model(
    operator: PronyOperator, like: Spikes, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values, count = from_parts(parameters, like.values), len(like.positions)
    waves = _waves(operator, like.positions, parameters[2 * len(values) :])
    by_value = basis(operator, waves)
    by_position = basis(operator, _slopes(operator) * waves * values[:count])[:, :count]
    return by_value @ values, np.hstack([by_value, 1j * by_value, by_position])
