"""What to expect of a Cphase design."""

import math

from phaseless.instrument.masks.cphase import CphaseOperator


def expected_error(operator: CphaseOperator, photons: float, tail: float) -> float | None:
    """Every photon measures an amplitude, with a variance of 1/4; the paper's profile uses few."""
    if operator.profile != "tuned":
        return None
    return math.sqrt(tail + operator.k / (4 * photons * operator.rows))
