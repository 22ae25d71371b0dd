"""Running outputs through a block of slots. One that has settled makes room for the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from phaseless.calibration import NoiseLaw
from phaseless.instrument.masks import aligned, kernel
from phaseless.recovery.core import HeldOut, Readings, Search, thresholds
from phaseless.recovery.propagation._gaussian import shrink
from phaseless.recovery.propagation._rounds import NOISE_FROM, ideal_round, round_with_effects
from phaseless.recovery.propagation._rows import check, scale_readings, weigh
from phaseless.recovery.propagation._state import LEAST_VARIANCE, STATE

# An output has settled when a round moves it by this share of its variance, and changes the
# variance by this share.
_SETTLED, _STEADY = 0.015, 0.08
# Noise that the readings do not state may be the field's own error, which widens the variance.
_SETTLED_IN_EXCESS = 0.004
# While effects are learnt, the rounds are damped more, and so move less.
_WITH_EFFECTS, _LEAST_ROUNDS_WITH_EFFECTS = 0.1, 10
# A start is given up after this many rounds a part; and after this many if it is this uncertain.
_MOST_ROUNDS, _PATIENCE, _LOST = 100, 45, 0.3
# The starts end with one that reaches this many times the stated noise, or that repeats the best.
_STARTS, _REACHED = 4, 1.5
# The energy of a random start, over the variance of the field.
_START = 0.01
# The first part's share of the light at the start, if there are two.
_STRONGER = 0.6
# Two parts are started again as equals, for so many rounds, if the first is this uncertain and the
# weaker has this share of the other's light.
_EVEN_ROUNDS, _OPEN, _ALIKE = 200, 0.1, 0.7
# The prior intensity of a fixed beam over that of the masks' light: of a zero order, and of a
# reference. The reference's share of the mean reading in the starts after the first.
_ZERO_ORDER, _REFERENCE, _REFERENCE_SHARES = 0.05, 1e6, (0.8, 0.5, 0.2)
# The readings are weighed anew once the held-out variance is within this factor of their noise.
_NEAR = 4.0
_ENDED, _TO_WEIGH = -1.0, -2.0


class Masks(Protocol):
    """The linear step. It has buffers of (lane, …), with a lane for each part of each slot.

    The coefficients are those of a field in an orthogonal basis of what the masks can give. Their
    energy is the mean intensity.
    """

    messages: np.ndarray
    observed: np.ndarray
    coefficients: np.ndarray
    fields: np.ndarray
    shares: np.ndarray
    """The share of a random field's light that each coefficient holds."""
    is_real: bool
    has_reference: bool

    @property
    def ones(self) -> np.ndarray | None:
        """The coefficients of a field that is 1 in every row; None if the masks give all of it."""

    def analyse(self, states: np.ndarray) -> None:
        """Write the `observed` coefficients of the active lanes' `messages`."""

    def synthesise(self, states: np.ndarray) -> None:
        """Write the `fields` of their `coefficients`."""

    def apart(self, a: np.ndarray, b: np.ndarray) -> float:
        """The squared distance of two sets of coefficients, as far as any reading can tell."""

    def in_pixels(self, solutions: Sequence["Solution"]) -> tuple[Any, Any]:
        """For each, the values (part, pixel), and the errors of the first part."""


class Solution(NamedTuple):
    """In units in which the mean reading is 1; `mean` is that in the units of the readings."""

    coefficients: np.ndarray
    """(part, coefficient)."""
    mean: float
    light: float
    variance: float
    """The expected squared error of all the first part's coefficients."""
    message: float
    beam: complex
    background: float
    freedom: float
    stated: float
    """The stated noise, as the variance of a field."""
    noise: float
    """The same for the noise that the readings show."""
    pattern: float = 0.0
    held_out: HeldOut | None = None
    is_confirmed: bool = False
    """Whether it reaches the stated noise, or a second start found it too."""


def propagate(masks: Masks, outputs: Sequence[Readings], search: Search) -> list[Solution]:
    run = _Run(masks, outputs, search)
    while run.jobs:
        run.round()
    return [run.found[each] for each in range(len(outputs))]


@dataclass
class _Job:
    """An output in its slot."""

    number: int
    mean: float
    exact: int
    tries: list[Solution] = field(default_factory=list)


class _Run:
    def __init__(self, masks: Masks, outputs: Sequence[Readings], search: Search) -> None:
        self._masks, self._outputs, self._search, self._parts = masks, outputs, search, search.parts
        lanes, rows = masks.fields.shape
        self._states, self._before = np.zeros(lanes, STATE), np.zeros(lanes // search.parts)
        self._rows = aligned((len(self._before), 4, rows), np.float32)
        self._predicted = aligned((lanes, 2 * rows), np.float32)
        ones = masks.ones if search.fits_effects or masks.has_reference else None
        self._beam_prior = (_REFERENCE if masks.has_reference else _ZERO_ORDER) * (ones is not None)
        messages, fields, observed, coefficients, ones = (
            each.view(np.float32)
            for each in (
                *(masks.messages, masks.fields, masks.observed, masks.coefficients),
                masks.observed[0] if ones is None else ones,
            )
        )
        self._read = round_with_effects if search.fits_effects else ideal_round
        self._of_readings = (self._rows, self._predicted, messages, fields, masks.is_real)
        self._of_prior = (masks.shares, ones, messages, observed, coefficients)
        self._waiting = iter(range(len(outputs)))
        self.jobs: dict[int, _Job] = {}
        self.found: dict[int, Solution] = {}
        for slot in range(len(self._before)):
            self._admit(slot)

    def round(self) -> None:
        states = self._states
        self._read(states, *self._of_readings)
        self._masks.analyse(states)
        shrink(states, *self._of_prior)
        self._masks.synthesise(states)
        if _any_due(states, self._before, self._search.fits_effects):
            for slot in np.flatnonzero(self._before < 0).tolist():
                (self._end if self._before[slot] == _ENDED else self._weigh)(slot)

    def _lanes(self, slot: int) -> slice:
        return slice(slot * self._parts, (slot + 1) * self._parts)

    def _admit(self, slot: int) -> None:
        if (number := next(self._waiting, None)) is None:
            self._states["active"][self._lanes(slot)], self._before[slot] = False, 0
            self._masks.messages[self._lanes(slot)] = 0
            self.jobs.pop(slot, None)
            return
        each = self._outputs[number]
        scaled = scale_readings(each.y, each.saturated, each.extra, self._rows[slot])
        self.jobs[slot] = _Job(number, *scaled)
        self._start(slot)

    def _start(self, slot: int) -> None:
        job, lanes = self.jobs[slot], self._lanes(slot)
        states, predicted = self._states[lanes], self._predicted[lanes]
        attempt = job.number if self._search.starts_differ else len(job.tries)
        beam = self._reference_share(job, attempt) if self._masks.has_reference else 0.0
        given = self._search.starts[job.number] if self._search.starts and not job.tries else None
        law, beams = self._outputs[job.number].law, (beam, self._beam_prior)
        facts = law, job.mean, job.exact, attempt
        begin(
            states, self._rows[slot], predicted, *facts, beams, given, is_real=self._masks.is_real
        )
        self._before[slot] = 0

    def _reference_share(self, job: _Job, attempt: int) -> float:
        """Beside a reference of share s, a speckle's readings have the variance 1 − s²."""
        if attempt:
            return _REFERENCE_SHARES[(attempt - 1) % len(_REFERENCE_SHARES)]
        y = self._outputs[job.number].y
        return max(1 - np.nanvar(y) / job.mean**2, 0.01) ** 0.5

    def _weigh(self, slot: int) -> None:
        """A reading that happens to be low would otherwise count too much."""
        states = self._states[slot : slot + 1]
        weigh(states, self._rows[slot], self._predicted[slot : slot + 1], states[0]["held_out"])
        states[0]["weighed"], self._before[slot] = True, 0

    def _end(self, slot: int) -> None:
        """Start again, or take the best solution and admit another output."""
        job = self.jobs[slot]
        job.tries.append(self._solution(slot))
        best, states = self._compared(job), self._states[self._lanes(slot)]
        if states[0]["even"]:
            best = job.tries[-1]._replace(is_confirmed=True)
        elif self._parts == 2 and _are_open_twins(states):
            self._start(slot)
            states["even"], states["light"] = True, 0.5
            return
        if best.is_confirmed or len(job.tries) >= min(self._search.tries or _STARTS, _STARTS):
            self.found[job.number] = best
            self._admit(slot)
        else:
            self._start(slot)

    def _solution(self, slot: int) -> Solution:
        job, lanes, per_unknown = self.jobs[slot], self._lanes(slot), 2 - self._masks.is_real
        states, rows = self._states[lanes], self._rows[slot]
        first = states[0].item()
        spread, message, kept, _, light, _, beam, _, _, stated, excess, level = first[4:16]
        ratio, pattern, held_out = 1.0, 0.0, None
        if self._search.fits_effects:
            fields = self._predicted[lanes].view(np.complex64) * np.float64(job.mean**0.5)
            lights = states["light"] * job.mean
            held_out = HeldOut(fields, states["held_out"] * job.mean, lights, excess * job.mean)
        else:
            ratio, pattern = check(states, rows, self._predicted[slot])
            # Under real masks a gap has twice the variance that `check` gives it.
            ratio /= 3 - per_unknown
        # A start that has not converged is less certain than its noise accounts for.
        noise = ratio * max(stated + excess, spread * (1 / kept / per_unknown - 1) / _NEAR)
        message *= ratio if excess > stated else max(ratio, 1.0)
        return Solution(
            self._masks.coefficients[lanes].copy(),
            job.mean,
            light,
            message * kept,
            message,
            beam,
            level,
            job.exact - kept * rows.shape[1] * per_unknown,
            stated,
            noise,
            pattern,
            held_out,
        )

    def _compared(self, job: _Job) -> Solution:
        best, *others = sorted(job.tries, key=lambda each: each.noise + each.variance)
        if not best.variance < _LOST * best.light:
            return best
        if self._search.fits_effects:
            return best._replace(is_confirmed=True)
        near = thresholds.DIFFERENT**2 * best.light + best.variance / 2
        agrees = any(
            self._masks.apart(best.coefficients[0], x.coefficients[0]) < near for x in others
        )
        allowed = _REACHED * best.stated if best.stated > 100 * LEAST_VARIANCE else thresholds.CLEAN
        return best._replace(is_confirmed=agrees or best.noise < allowed)


def _are_open_twins(states: np.ndarray) -> bool:
    """Whether two parts of like strength are barely determined. Their shares would then be learnt
    wrongly, and the slow gains of later rounds be cut short."""
    is_open = states[0]["message"] * states[0]["kept"] > _OPEN * states[0]["light"]
    return bool(is_open and states["light"].min() > _ALIKE * states["light"].max())


def begin(
    states: np.ndarray,
    rows: np.ndarray,
    predicted: np.ndarray,
    law: NoiseLaw,
    mean: float,
    exact: int,
    attempt: int,
    beams: tuple[float, float] = (0.0, 0.0),
    given: HeldOut | None = None,
    *,
    is_real: bool,
) -> None:
    """Set one output's parts to a random start, or to some `given` fields.

    `beams` are a reference's share of the light, and the prior of a fixed beam.
    """
    (beam, beam_prior), noise = beams, (law.floor / mean**2, law.shot / mean, law.flicker)
    for part, share in enumerate((1.0,) if len(states) == 1 else (_STRONGER, 1 - _STRONGER)):
        light = share * max(1 - beam, 1e-9)
        start = _random_start(rows.shape[1], attempt + _STARTS * part, is_real)
        np.multiply(start, (_START * light) ** 0.5, out=predicted[part])
        prior = light, beam_prior * light * (not part), 0, light
        states[part] = (
            True,
            False,
            False,
            0,
            light,
            0,
            0,
            0,
            *prior,
            max(exact, 1),
            0,
            0,
            0,
            *noise,
        )
    if beam:
        predicted[0, ::2] += beam**0.5
    if given:
        _resume(states, predicted, given, mean)
    weigh(states, rows, predicted, -1.0)


def _resume(states: np.ndarray, predicted: np.ndarray, given: HeldOut, mean: float) -> None:
    """Go on from some fields, with everything that a random start learns only later."""
    predicted.view(np.complex64)[:] = given.fields / mean**0.5
    states["held_out"] = np.maximum(given.variances / mean, LEAST_VARIANCE)
    states["light"] = states["energy"] = given.lights / mean
    states["excess"], states["rounds"] = given.noise / mean, NOISE_FROM[len(states) - 1]


@lru_cache(4 * _STARTS)
def _random_start(rows: int, number: int, is_real: bool) -> np.ndarray:
    real, imaginary = np.random.default_rng(number).normal(size=(2, rows))
    start = real if is_real else (real + 1j * imaginary) / 2**0.5
    return start.astype(np.complex64).view(np.float32)


@kernel
def _any_due(states: np.ndarray, before: np.ndarray, fits_effects: bool) -> bool:
    """`before` keeps each slot's variance from round to round, or says what is due there."""
    found, parts = False, len(states) // len(before)
    care = _WITH_EFFECTS if fits_effects else 1.0
    first = NOISE_FROM[parts - 1] if fits_effects else 0
    for slot in range(len(before)):
        state = states[slot * parts]
        if state["active"]:
            variance, rounds = state["message"] * state["kept"], state["rounds"] - first
            is_lost = variance > _LOST * state["light"]
            is_steady = abs(variance - before[slot]) < care * _STEADY * variance and not is_lost
            settled = _SETTLED_IN_EXCESS if state["excess"] > state["stated"] else _SETTLED
            is_still = state["moved"] < care**0.5 * settled * variance + LEAST_VARIANCE / 10
            is_early = fits_effects and rounds < _LEAST_ROUNDS_WITH_EFFECTS
            is_near = state["held_out"] < min(_NEAR * state["stated"], _LOST)
            before[slot] = variance
            if is_near and not (state["weighed"] or fits_effects):
                before[slot] = _TO_WEIGH
            elif state["even"]:
                before[slot] = _ENDED if rounds >= _EVEN_ROUNDS else variance
            elif (is_steady and is_still and not is_early) or rounds >= (
                _PATIENCE if is_lost else _MOST_ROUNDS
            ):
                before[slot] = _ENDED
            found |= before[slot] < 0
    return found
