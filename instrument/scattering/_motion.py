"""A matrix that forgets itself exponentially, and can be asked for at any time, in any order."""

import math
from collections.abc import Callable

import numpy as np


class Motion:
    """A stationary Gauss–Markov process, at whole steps before and after its value at step 0.

    Matrices s steps apart have the correlation `correlation`**s. `draw(step)` gives the same
    independent matrix whenever it is asked for that step.

    Notes
    -----
    Going step by step would make a late frame wait for all before it. Instead, step 2ʲ is drawn
    given step 2ʲ⁻¹, and any other step given the two between which it is the midpoint (Lévy's
    construction). The process is Markov, so this is exact, and step s needs about log₂ s draws.
    """

    def __init__(
        self, start: np.ndarray, correlation: float, draw: Callable[[int], np.ndarray]
    ) -> None:
        self._known, self._correlation, self._draw = {0: start}, correlation, draw

    def at(self, step: int) -> np.ndarray:
        if step not in self._known:
            mean, variance = self._given_coarser_steps(step)
            self._known[step] = mean + math.sqrt(variance) * self._draw(step)
        return self._known[step]

    def fields(self, masks: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(mask, output), with each mask shown at its own step, which need not be whole.

        Between whole steps the matrix is interpolated, and scaled so as to keep its energy.
        """
        whole = np.floor(steps).astype(np.int64)
        fields = np.empty((len(masks), len(self.at(0))), np.complex128)
        for step in np.unique(whole).tolist():
            shown, late = masks[whole == step], (steps[whole == step] - step)[:, None]
            before, after = shown @ self.at(step).T, shown @ self.at(step + 1).T
            energy = 1 - 2 * late * (1 - late) * (1 - self._correlation)
            fields[whole == step] = (before + late * (after - before)) / np.sqrt(energy)
        return fields

    def _given_coarser_steps(self, step: int) -> tuple[np.ndarray, float]:
        """The conditional mean, and the share of the variance that is left."""
        reach = step & -step
        if reach == abs(step):
            earlier = int(step / 2)
            kept = self._correlation ** abs(step - earlier)
            return kept * self.at(earlier), 1 - kept**2
        kept = self._correlation**reach
        neighbours = self.at(step - reach) + self.at(step + reach)
        return kept / (1 + kept**2) * neighbours, (1 - kept**2) / (1 + kept**2)
