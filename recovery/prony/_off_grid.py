"""The signal as spikes that may lie between grid points, where the likelihood is smooth."""

import itertools
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import Prony
from phaseless.recovery import _refit
from phaseless.recovery._readings import Readings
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


def basis(design: Prony, waves: np.ndarray) -> np.ndarray:
    """The rows for each wave, and for a free reference."""
    if not design.anchored:
        return design._mix(waves, None)
    padded = np.hstack([waves, np.zeros((len(waves), 1))])
    return design._mix(padded, np.eye(1, padded.shape[1], waves.shape[1]))


def from_poles(design: Prony, readings: Readings, poles: np.ndarray, spectrum: Spectrum) -> Spikes:
    places = -np.angle(poles) / (2 * np.pi) * design.n
    positions = np.rint(places).astype(np.int64)
    spikes = Spikes(positions % design.n, places - positions, poles, np.inf)
    waves = _waves(design, spikes.positions, spikes.offsets)
    known = waves[spectrum.first : spectrum.first + len(spectrum.z)]
    values = np.linalg.lstsq(known, spectrum.z[: len(known)])[0]
    if spectrum.reference is not None:
        values = np.append(values, spectrum.reference)
    deviation, _ = _refit.deviations(readings, basis(design, waves) @ values)
    return spikes._replace(values=values, chi2=float(deviation @ deviation))


def refine(design: Prony, readings: Readings, spikes: Spikes) -> Spikes:
    """Move values and positions to the nearest maximum of the intensities' likelihood."""
    start = np.concatenate([_refit.as_parts(spikes.values), spikes.offsets])
    fit = _refit.descend(lambda each: _model(design, spikes, each), start, readings, _STEPS)
    offsets = np.fmod(fit.values[2 * len(spikes.values) :], design.n)
    whole = np.rint(offsets).astype(np.int64)
    values = _refit.from_parts(fit.values, spikes.values)
    return Spikes((spikes.positions + whole) % design.n, offsets - whole, values, fit.chi2)


def field(design: Prony, spikes: Spikes) -> np.ndarray:
    return basis(design, _waves(design, spikes.positions, spikes.offsets)) @ spikes.values


def plausible_shifts(
    design: Prony, readings: Readings, positions: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Every whole-step change of the positions that the readings may allow.

    The errors of positions are correlated, so a rival may differ in all of them at once. The
    list always has the zero shift, unless it is empty because there are too many to list.
    """
    reference = design._reference(design._indices(positions))
    if reference is not None:
        values = np.append(values, reference @ values)
    spikes = Spikes(positions, np.zeros(len(positions)), values, 0.0)
    parameters = np.concatenate([_refit.as_parts(values), spikes.offsets])
    root = _refit.covariance_root(*_model(design, spikes, parameters), readings, values)
    root = root[2 * len(values) :]
    reach = np.floor(np.sqrt(_PLAUSIBLE * np.sum(root**2, axis=1)))
    if not np.sum(np.log(2 * reach + 1)) <= np.log(_LARGEST_BOX):
        return np.zeros((0, len(positions)), np.int64)
    ranges = [range(-int(each), int(each) + 1) for each in reach]
    shifts = np.array(list(itertools.product(*ranges)))
    whitened = np.linalg.lstsq(root, shifts.T, rcond=1e-15)[0]
    return shifts[np.sum(whitened**2, axis=0) <= _PLAUSIBLE]


def _waves(design: Prony, positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return design._waves(positions) * np.exp(_slopes(design) * offsets)


def _slopes(design: Prony) -> np.ndarray:
    return -2j * np.pi / design.n * np.arange(design._coefficients)[:, None]


def _model(design: Prony, like: Spikes, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, count = _refit.from_parts(parameters, like.values), len(like.positions)
    waves = _waves(design, like.positions, parameters[2 * len(values) :])
    by_value = basis(design, waves)
    by_position = basis(design, _slopes(design) * waves * values[:count])[:, :count]
    return by_value @ values, np.hstack([by_value, 1j * by_value, by_position])
