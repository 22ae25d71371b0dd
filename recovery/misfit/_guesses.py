"""Corrections that are guessed from the readings alone, for when the decoder finds too little."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phaseless.recovery.core import Readings
from phaseless.recovery.misfit._causes import (
    BACKGROUND,
    DETECTOR_LAG,
    POWER_LAW,
    RESPONSES,
    Chain,
    Correction,
    clipping,
    corrected,
    shift,
)

# A ceiling holds at least this many readings within this many standard deviations, and this many
# times as many as the same width just below it.
_CEILING_READINGS, _CEILING_WIDTH, _CEILING_CONTRAST = 4, 7.0, 3.0
# The darkest readings stand for a background once they are this share of the mean.
_DARKEST, _VISIBLE = 0.01, 0.02
# Lag is tried once neighbouring readings correlate by this much.
_CORRELATED = 0.1
# A guess must leave less than this share of a scheme's own disagreement. So many are decoded.
_SCREENED, _MOST_SCREENED = 0.5, 2
SHIFTS_TRIED = tuple(sign * rows for rows in range(1, 9) for sign in (1, -1))


class Budget(NamedTuple):
    """What keeps a frame's guesses affordable."""

    retries: int
    """The most guesses that are decoded."""
    disagreement: Callable[[Readings], float] | None
    """A scheme's quick test of readings against each other, if it has one."""
    may_bend: bool = True
    """False beside a reference beam, whose strength passes for a background or a bent response."""

    def may_undo(self, chain: Chain) -> bool:
        return self.may_bend or not any(each.cause in (BACKGROUND, *RESPONSES) for each in chain)

    def allows_squaring(self, guess: Correction, readings: Readings) -> bool:
        test = self.disagreement
        if not self.may_bend:
            return False
        return test is None or test(corrected((guess,), readings)) < _SCREENED * test(readings)


def blind_guesses(readings: Readings, budget: Budget) -> list[Correction]:
    """The likeliest first. A scheme that can test its readings is offered many more."""
    y = readings.y[readings.exact]
    darkest, centred = float(np.quantile(y, _DARKEST)), y - y.mean()
    shifts = [shift(rows) for rows in SHIFTS_TRIED]
    if (test := budget.disagreement) is not None:
        grids = {
            BACKGROUND: darkest * np.linspace(0.1, 1.1, 11),
            POWER_LAW: np.linspace(-0.9, 0.9, 18),
            DETECTOR_LAG: np.linspace(0.05, 0.7, 14),
        }
        sized = (
            [Correction(cause, each) for each in grid[:, None]] for cause, grid in grids.items()
        )
        scored = [
            min(((test(corrected((each,), readings)), each) for each in kind), key=lambda p: p[0])
            for kind in (*sized, shifts)
        ]
        scored, most = sorted(scored, key=lambda pair: pair[0]), _SCREENED * test(readings)
        return [each for score, each in scored[:_MOST_SCREENED] if score < most]
    guesses = [Correction(POWER_LAW, np.log([each])) for each in (1.6, 0.6)]
    if (correlation := centred[1:] @ centred[:-1] / (centred @ centred)) > _CORRELATED:
        guesses.insert(0, Correction(DETECTOR_LAG, np.array([correlation])))
    if abs(darkest) > _VISIBLE * abs(y.mean()):
        guesses.insert(0, Correction(BACKGROUND, np.array([darkest])))
    return [each for each in (*guesses, *shifts) if budget.may_undo((each,))][: budget.retries]


def find_ceiling(readings: Readings) -> Correction | None:
    """Clipping shows as a pile of readings at the top."""
    y = readings.y[readings.exact]
    if len(y) < _CEILING_READINGS or not y.var():
        return None
    top = float(y.max())
    noise = float(np.sqrt(readings.variance_at(max(top, 0.0)).min()))
    for width in [_CEILING_WIDTH * noise] if readings.noise_known else top * np.logspace(-6, -1, 6):
        piled = int(np.sum(y >= top - width))
        below = int(np.sum(y >= top - 2 * width)) - piled
        if piled >= max(_CEILING_READINGS, _CEILING_CONTRAST * below) and width < top / 2:
            return clipping(
                top - 2 * width if not readings.noise_known else top - width, piled / len(y)
            )
    return None
