"""Running outputs through a block of slots. One that has settled makes room for the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from phaseless.calibration import NoiseLaw
from phaseless.instrument.masks import aligned, kernel
from phaseless.recovery.core import Readings
from phaseless.recovery.propagation._kernels import LEAST_VARIANCE, STATE, read_round
from phaseless.recovery.propagation._rows import check, scale_readings, silence_spikes, weigh

# An output has settled when a round moves it by this share of its variance, and changes the
# variance by this share.
_SETTLED, _STEADY = 0.015, 0.08
# Noise that the readings do not state may be the field's own error, which widens the variance.
_SETTLED_IN_EXCESS = 0.004
# A start is given up after this many rounds; and after this many if it is still this uncertain.
_MOST_ROUNDS, _PATIENCE, LOST = 100, 45, 0.3
_STARTS = 4
# The energy of a random start, over the variance of the field.
_START = 0.01
# The readings are weighed anew once the prior's variance is within this factor of their noise.
_NEAR = 4.0
# A solution needs no second start if it shows less than this many times the stated noise or, if
# none is stated, less than this noise: a wrong one shows more. Few readings may do better by
# chance.
_AS_STATED, _CLEAR, _MANY_READINGS = 1.5, 0.005, 190
# Two starts agree if they are less than this share of the energy apart, beyond their variances.
_AGREEING = 0.01
# A different solution is a rival if it misses the readings by less than this many times as much.
_AS_GOOD = 1.5
_ENDED, _TO_WEIGH = -1.0, -2.0


class Block(Protocol):
    """The linear step of some masks, with its buffers. Each has a row for each slot."""

    messages: np.ndarray
    fields: np.ndarray
    """The fields nearest to the messages that the masks can give."""
    coefficients: np.ndarray
    """Those fields in an orthogonal basis, in which their energy is the mean intensity."""

    def project(self, states: np.ndarray) -> None:
        """Also sets each active state's `kept` and `moved`."""

    def start(self, slot: int, number: int, readings: Readings) -> tuple[float, float]:
        """What is known of an output's fields before its first round: a mean, and a variance."""

    def apart(self, a: np.ndarray, b: np.ndarray) -> float:
        """The squared distance of two sets of coefficients, as far as any reading can tell."""


class Solution(NamedTuple):
    """In units in which the mean reading is 1; `mean` is that in the units of the readings."""

    coefficients: np.ndarray
    mean: float
    variance: float
    """The expected squared error of all the coefficients."""
    freedom: float
    stated: float
    """The stated noise, as the variance of a field."""
    noise: float
    """The same for the noise that the readings show, misfit included."""
    pattern: float
    is_corroborated: bool = False
    has_rival: bool = False


def propagate(
    block: Block, outputs: Sequence[Readings], *, is_real: bool = False
) -> list[Solution]:
    run = _Run(block, outputs, is_real)
    while run.active:
        run.round()
    return run.solutions


@lru_cache(2 * _STARTS)
def _random_start(rows: int, number: int, is_real: bool) -> np.ndarray:
    real, imaginary = np.random.default_rng(number).normal(size=(2, rows))
    return (real if is_real else (real + 1j * imaginary) / 2**0.5).astype(np.complex64)


class _Run:
    def __init__(self, block: Block, outputs: Sequence[Readings], is_real: bool) -> None:
        self._block, self._outputs, self._is_real = block, outputs, is_real
        slots, rows = block.fields.shape
        self._states, self._before = np.zeros(slots, STATE), np.zeros(slots)
        self._rows = aligned((slots, 4, rows), np.float32)
        self._priors = aligned((slots, 2 * rows), np.float32)
        self._messages, self._fields = (
            block.messages.view(np.float32),
            block.fields.view(np.float32),
        )
        self._waiting = iter(range(len(outputs)))
        self._tenants: dict[int, _Tenant] = {}
        self._found: dict[int, Solution] = {}
        for slot in range(slots):
            self._admit(slot)

    @property
    def active(self) -> bool:
        return bool(self._tenants)

    @property
    def solutions(self) -> list[Solution]:
        return [self._found[each] for each in range(len(self._outputs))]

    def round(self) -> None:
        buffers = (self._rows, self._priors, self._messages, self._fields)
        read_round(self._states, *buffers, self._is_real)
        self._block.project(self._states)
        if _any_due(self._states, self._before):
            for slot in np.flatnonzero(self._before < 0).tolist():
                (self._end if self._before[slot] == _ENDED else self._weigh)(slot)

    def _admit(self, slot: int) -> None:
        if (number := next(self._waiting, None)) is None:
            self._states[slot]["active"], self._before[slot] = False, 0
            self._block.messages[slot] = 0
            self._tenants.pop(slot, None)
            return
        each = self._outputs[number]
        mean, exact = scale_readings(each.y, each.saturated, each.extra, self._rows[slot])
        law = NoiseLaw(each.law.floor / mean**2, each.law.shot / mean, each.law.flicker)
        self._tenants[slot] = _Tenant(number, mean, exact, law, [])
        self._start(slot)

    def _start(self, slot: int) -> None:
        tenant, prior = self._tenants[slot], self._priors[slot]
        mean, variance = self._block.start(slot, len(tenant.tries), self._outputs[tenant.number])
        start = _random_start(len(prior) // 2, len(tenant.tries), self._is_real)
        np.multiply(start.view(np.float32), (_START * variance) ** 0.5, out=prior)
        if mean:
            prior[::2] += mean
        stated = weigh(self._rows[slot], tenant.law, prior, -1.0)
        self._states[slot] = (True, False, 0, variance, 0, 0, 0, max(tenant.exact, 1), stated, 0)
        self._before[slot] = 0

    def _weigh(self, slot: int) -> None:
        """A reading that happens to be low would otherwise count too much."""
        state, law = self._states[slot], self._tenants[slot].law
        state["stated"] = weigh(self._rows[slot], law, self._priors[slot], state["prior"])
        state["weighed"], self._before[slot] = True, 0

    def _end(self, slot: int) -> None:
        """Go on without spikes, start again, or take the best solution and admit another output."""
        tenant, rows, priors = self._tenants[slot], self._rows[slot], self._priors[slot]
        _, _, rounds, prior, message, kept, excess, _, stated, _ = self._states[slot].item()
        if rounds < _MOST_ROUNDS and (spikes := silence_spikes(rows, priors, prior + excess)):
            tenant.exact, self._before[slot] = tenant.exact - spikes, 0
            self._states[slot]["present"] = max(tenant.exact, 1)
            return
        ratio, pattern = check(rows, tenant.law, priors, prior, excess)
        # Under real masks a gap has twice the variance that `check` gives it, and so has the noise.
        ratio /= 1 + self._is_real
        # A start that has not converged has more doubt than its noise accounts for.
        noise = ratio * max(stated + excess, prior * (1 / kept / (2 - self._is_real) - 1) / _NEAR)
        freedom = tenant.exact - kept * rows.shape[1] * (2 - self._is_real)
        variance = message * kept * (ratio if excess > stated else max(ratio, 1.0))
        coefficients = self._block.coefficients[slot].copy()
        tenant.tries.append(
            Solution(coefficients, tenant.mean, variance, freedom, stated, noise, pattern)
        )
        best = self._compared(tenant)
        if best.is_corroborated or len(tenant.tries) == _STARTS:
            self._found[tenant.number] = best
            self._admit(slot)
        else:
            self._start(slot)

    def _compared(self, tenant: "_Tenant") -> Solution:
        best, *others = sorted(tenant.tries, key=lambda each: each.noise + each.variance)
        if not best.variance < LOST:
            return best
        agrees, has_rival = False, False
        for other in others:
            if (
                self._block.apart(best.coefficients, other.coefficients)
                < _AGREEING + best.variance / 2
            ):
                agrees = True
            elif other.noise < _AS_GOOD * max(best.noise, best.stated, 100 * LEAST_VARIANCE):
                has_rival = True
        is_stated = best.stated > 100 * LEAST_VARIANCE
        is_clear = best.noise < (_AS_STATED * best.stated if is_stated else _CLEAR)
        is_sure = agrees or (is_clear and tenant.exact >= _MANY_READINGS)
        return best._replace(is_corroborated=is_sure and not has_rival, has_rival=has_rival)


@dataclass
class _Tenant:
    number: int
    mean: float
    exact: int
    law: NoiseLaw
    tries: list[Solution]


@kernel
def _any_due(states: np.ndarray, before: np.ndarray) -> bool:
    """`before` keeps each slot's variance from round to round, or says what is due there."""
    found = False
    for slot in range(len(states)):
        state = states[slot]
        if state["active"]:
            variance = state["message"] * state["kept"]
            is_steady = abs(variance - before[slot]) < _STEADY * variance and variance < LOST
            settled = _SETTLED_IN_EXCESS if state["excess"] > state["stated"] else _SETTLED
            has_settled = is_steady and state["moved"] < settled * variance + LEAST_VARIANCE / 10
            before[slot] = variance
            if not state["weighed"] and state["prior"] < min(_NEAR * state["stated"], LOST):
                before[slot] = _TO_WEIGH
            elif has_settled or state["rounds"] >= (_PATIENCE if variance > LOST else _MOST_ROUNDS):
                before[slot] = _ENDED
            found |= before[slot] < 0
    return found
