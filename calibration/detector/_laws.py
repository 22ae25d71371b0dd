"""The detector's two laws. Each is written once, for NumPy arrays and for kernels."""

from typing import Any, NamedTuple

import numpy as np

from phaseless.instrument.masks import formula


class NoiseLaw(NamedTuple):
    """The terms of a reading's variance: constant, in proportion to its mean, and to its square."""

    floor: float
    shot: float
    flicker: float


@formula
def noise_variance(law: NoiseLaw, mean: Any) -> Any:
    """The variance of a reading whose `mean` is not negative."""
    return law.floor + mean * (law.shot + mean * law.flicker)


@formula
def linearised(signal: Any, terms: np.ndarray) -> Any:
    """s/(1 + c₀s + c₁s² + …), which is proportional to the light."""
    bend = 0.0
    for power in range(len(terms) - 1, -1, -1):
        bend = (bend + terms[power]) * signal
    return signal / (1 + bend)
