"""From intensities to Fourier coefficients, by the appendix's three-reading lemma."""

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from phaseless.calibration import MEDIAN_DEVIATION
from phaseless.instrument.masks import PronyOperator
from phaseless.recovery.core import Readings

# A running sum within this many standard errors of zero gives no phase.
_VANISHED = 4.0
# Angles tried across one break, and across each of two. More breaks can only be sampled.
_ANGLES = {1: 48, 2: 20}
SEARCHABLE_BREAKS = max(_ANGLES)
_SAMPLES = 32
# Each missing reading that is followed both ways doubles the spectra.
SEARCHABLE_LOSSES = 5


class Spectrum(NamedTuple):
    """Consecutive coefficients from number `first` on, and the reference if there is one."""

    z: np.ndarray
    first: int
    reference: complex | None


def cross_term(a: np.ndarray, z: np.ndarray, plus: np.ndarray, plus_i: np.ndarray) -> np.ndarray:
    """conj(a)·z, from the intensities |a|², |z|², |a + z|² and |a + iz|²."""
    return _projection(a, z, plus) - 1j * _projection(a, z, plus_i)


def _projection(a: Any, z: Any, plus: Any) -> Any:
    """Re(conj(a)·z), by the law of cosines."""
    return (plus - a - z) / 2


class Links:
    """The readings of each coefficient against its partner: the running sum, or the reference."""

    def __init__(self, operator: PronyOperator, readings: Readings) -> None:
        self._operator = operator
        count = operator.coefficients
        y, noise = readings.y, readings.amplitude_variance(np.fmax(readings.y, 0))
        if operator.anchored:
            self.plus, self.plus_i = 4 * y[:count], 4 * y[count : 2 * count]
            self.own, own_noise = y[2 * count : -1], noise[2 * count : -1]
            self.partner = np.full(count, self._reference_intensity(y[-1]))
            self.breaks: list[int] = []
            return
        terms = np.arange(1, count + 1) ** 2
        self.own, own_noise = y[-count:], noise[-count:]
        self.plus = np.r_[self.own[0], y[: count - 1]] * terms
        self.plus_i = np.r_[self.own[0], y[count - 1 : -count]] * terms
        self.partner = np.r_[0.0, self.plus[:-1]]
        sum_noise = np.r_[own_noise[0], noise[: count - 1]] * terms
        lit = ~(self.own < _VANISHED**2 * own_noise)
        vanished = self.partner < _VANISHED**2 * (sum_noise + np.r_[0.0, sum_noise[:-1]])
        self.breaks = np.flatnonzero(vanished & lit & (np.cumsum(lit) > 1)).tolist()

    def amplitude_noise(self) -> float:
        """The error of an amplitude, from the one reading in each three that is redundant."""
        cross = cross_term(self.partner, self.own, self.plus, self.plus_i)
        mismatch = np.abs(np.abs(cross) - np.sqrt(np.abs(self.partner * self.own)))
        weights = 2.0 if self._operator.anchored else np.arange(1, len(cross) + 1)
        spread = weights * np.sqrt(np.abs(self.partner) + np.abs(self.own))
        usable = (spread > 0) & ~np.isnan(mismatch) & (self.partner != 0)
        return (
            float(np.median(mismatch[usable] / spread[usable]) / MEDIAN_DEVIATION)
            if usable.any()
            else 0.0
        )

    def spectra(self) -> Iterator[Spectrum]:
        """One spectrum for each guess at what breaks and missing readings leave open."""
        stretch = self.sufficient_stretch()
        breaks = [] if stretch else self.breaks
        lost = np.flatnonzero(np.isnan(self.own + self.plus + self.plus_i))[:SEARCHABLE_LOSSES]
        reference = math.sqrt(max(self.partner[0], 0)) if self._operator.anchored else None
        for sides in itertools.product((-1, 1), repeat=0 if breaks else len(lost)):
            for angles in _guesses(len(breaks)):
                z = self._walk(
                    dict(zip(breaks, angles, strict=True)), dict(zip(lost, sides, strict=False))
                )
                z = z[stretch or slice(None)]
                if len(z) < 2 * self._operator.k:
                    # The coefficients repeat after n.
                    z = np.resize(z[: self._operator.n], 2 * self._operator.k)
                yield Spectrum(z, stretch.start if stretch else 0, reference)

    def sufficient_stretch(self) -> slice | None:
        """A stretch without a break that determines the signal on its own."""
        edges = [0, *self.breaks, len(self.own)]
        start, stop = max(itertools.pairwise(edges), key=lambda pair: pair[1] - pair[0])
        return (
            slice(start, stop)
            if stop - start >= min(2 * self._operator.k, self._operator.n)
            else None
        )

    def _walk(self, angles: dict[int, float], sides: dict[int, int]) -> np.ndarray:
        """Each coefficient in turn, from its phase against its partner."""
        z, partner = np.zeros(len(self.own), np.complex128), 0j
        for j, (own, plus, plus_i) in enumerate(zip(self.own, self.plus, self.plus_i, strict=True)):
            if self.partner[j] >= 0:
                partner = cmath.rect(math.sqrt(self.partner[j]), cmath.phase(partner))
            if j == 0 and math.isnan(own) and not self._operator.anchored:
                # The first coefficient has no partner of its own, but is the second one's.
                own, _ = _complete(self.own[1], own, self.plus[1], self.plus_i[1], sides.get(0, 0))
            own, cross = _complete(abs(partner) ** 2, own, plus, plus_i, sides.get(j, 0))
            angle = angles.get(j, cmath.phase(cross) + cmath.phase(partner))
            z[j] = cmath.rect(math.sqrt(max(own, 0)), angle)
            if not self._operator.anchored:
                partner += z[j]
        return z

    def _reference_intensity(self, measured: float) -> float:
        """The reference's own reading, or else the value that the other readings agree on."""
        if not math.isnan(measured):
            return measured
        roots = np.concatenate(_circle_roots(self.own, self.plus, self.plus_i))
        roots = np.sort(roots[~np.isnan(roots)])
        span = len(roots) // 3
        return float(roots[np.argmin(roots[span:] - roots[:-span]) + span // 2]) if span else 0.0


def _circle_roots(
    known: np.ndarray, plus: np.ndarray, plus_i: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The two values of |z|² that agree with |a|², |a + z|² and |a + iz|²."""
    middle = (plus + plus_i) / 2
    half_gap = np.sqrt(np.maximum(middle**2 - ((plus - known) ** 2 + (plus_i - known) ** 2) / 2, 0))
    return middle - half_gap, middle + half_gap


def _complete(
    partner: float, own: float, plus: float, plus_i: float, side: int
) -> tuple[float, complex]:
    """|z|² and the cross term. A missing reading leaves two solutions; `side` 0 is their mean."""
    if math.isnan(own):
        low, high = _circle_roots(*np.array([partner, plus, plus_i]))
        own = float(np.nan_to_num((low + high + side * (high - low)) / 2))
    real, imaginary = _projection(partner, own, plus), -_projection(partner, own, plus_i)
    known = np.nansum([real**2, imaginary**2]) if side else 0.0
    other = side * math.sqrt(max(partner * own - known, 0))
    return own, complex(
        other if math.isnan(real) else real, other if math.isnan(imaginary) else imaginary
    )


def _guesses(count: int) -> Iterator[tuple[float, ...]]:
    if count in _ANGLES:
        grid = np.linspace(0, 2 * np.pi, _ANGLES[count], endpoint=False)
        yield from itertools.product(grid, repeat=count)
    else:
        # Evenly advancing phases, as a comb-like signal has.
        for step in np.linspace(0, 2 * np.pi, _SAMPLES if count else 1, endpoint=False):
            yield tuple(step * np.arange(1, count + 1))
