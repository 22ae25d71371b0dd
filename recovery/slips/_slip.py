"""What the model needs to know of a slip."""

from collections.abc import Callable
from typing import NamedTuple

from phaseless.recovery.core import Readings
from phaseless.recovery.effects import Cause


class Slip(NamedTuple):
    cause: Cause
    mend: Callable[[Readings], Readings]
    """Gives the readings as they should have been."""
    is_shift: bool = False
    in_output: Callable[[Readings], "Slip | None"] | None = None
    """The slip as one output has it, if they differ."""

    def cause_in(self, readings: Readings) -> Cause | None:
        own = self.in_output(readings) if self.in_output else self
        return own.cause if own else None


def another_seed(seed: int) -> Slip:
    words = f"a sign that the masks were those of another design, with seed={seed}"
    return Slip(Cause(words, "use that design", is_fatal=True), lambda readings: readings)
