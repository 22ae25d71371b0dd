"""What the solver needs to know of a prior."""

from typing import Protocol

import numpy as np


class Denoiser(Protocol):
    """A prior on `n` pixels, for one run of the solver. The scene has an energy near 1."""

    n: int

    def __call__(self, noisy: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """The pixels' posterior means, and the mean derivative of each by its own noisy value.

        That is also the share of the noise's `variance` that is left.
        """
