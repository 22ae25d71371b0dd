"""Cphase to the letter: the paper's three algorithms and its amplification, with no refit."""

import math

import numpy as np

from phaseless.instrument.masks.cphase import BernoulliTable, CphaseOperator, diagonal_sign
from phaseless.recovery.core import Fit, Readings
from phaseless.recovery.cphase._check import check
from phaseless.recovery.cphase._degree_profiling import degree_profiling
from phaseless.recovery.cphase._expander_sketch import expander_sketch
from phaseless.recovery.cphase._sketch import WORTH_KEEPING, Patch, Sketch, strongest

KEPT_PER_K = 5
# The paper's c₁. Lemma 4 needs it below 1/1.32, and Lemma 5 wants it small.
_TAIL_SCALE = 0.5
# The share of pair tests that degree profiling expects to be wrong.
_TEST_ERROR = 0.1


def decode(operator: CphaseOperator, readings: Readings) -> Fit:
    """Algorithm Cphase. S₀, S₁ and S₂ are `indices` in turn, and L is `tail_level`."""
    sketch = Sketch(operator, readings)
    indices = expander_sketch(sketch)
    magnitudes = count_sketch(sketch, indices)
    top = strongest(magnitudes, KEPT_PER_K * operator.k)
    indices, magnitudes = indices[top], magnitudes[top]
    tail_level = estimate_tail_level(sketch, indices)
    count = prune(sketch, magnitudes, tail_level)
    indices, magnitudes = indices[:count], magnitudes[:count]
    values = amplified_signs(sketch, indices, magnitudes) * magnitudes
    return check(sketch, indices, values, _median_errors(sketch, indices, values), refitted=False)


def count_sketch(sketch: Sketch, indices: np.ndarray) -> np.ndarray:
    return sketch.magnitudes(indices, sketch.amplitudes, sketch.blocks["B"])


def estimate_tail_level(sketch: Sketch, indices: np.ndarray) -> float:
    """Lines 4–11: the median over E's tables of the mean intensity in rows that miss S₁."""
    layout, patch, block = sketch.operator.layout, sketch.patch(indices), sketch.blocks["E"]
    energies = [
        sketch.tail_energy(patch, slice(first, first + layout.tail_rows))
        for first in range(block.start, block.stop, layout.tail_rows)
    ]
    return _TAIL_SCALE * float(np.median(energies)) / sketch.operator.k


def prune(sketch: Sketch, magnitudes: np.ndarray, tail_level: float) -> int:
    """Algorithm Prune: how many of the descending magnitudes stand above their level's noise."""
    ladder = sketch.operator.layout.ladder
    spacings = np.array([ladder[level_of(m) - 1][1] for m in range(1, len(magnitudes) + 1)])
    floor = WORTH_KEEPING * sketch.row_noise(0.0)
    above = magnitudes**2 > np.maximum(sketch.operator.k * tail_level / spacings, floor)
    return int(np.flatnonzero(above)[-1]) + 1 if above.any() else 0


def level_of(count: int) -> int:
    """The least level l ≥ 1 with count ≤ 2^l."""
    return max((count - 1).bit_length(), 1)


def amplified_signs(sketch: Sketch, indices: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Signs against the largest entry: the majority over the copies, then over the repeats."""
    if len(indices) < 2:
        return np.ones(len(indices))
    layout, level = sketch.operator.layout, level_of(len(indices))
    rows, spacing, copies = layout.ladder[level - 1]
    below = sum(each * times for each, _, times in layout.ladder[: level - 1]) * layout.repeats
    first = sketch.blocks["F"].start + below
    diagonal = np.array([diagonal_sign(sketch.operator.seed, index) for index in indices])
    patch, table = sketch.patch(indices), BernoulliTable(rows, spacing)
    votes = np.array(
        [
            signs(patch, magnitudes, diagonal, table, first + number * rows)
            for number in range(layout.repeats * copies)
        ]
    )
    votes = (votes * votes[:, :1]).reshape(layout.repeats, copies, -1)
    return np.sign(np.sign(votes.sum(axis=1)).sum(axis=0)) * diagonal


def signs(
    patch: Patch, magnitudes: np.ndarray, diagonal: np.ndarray, table: BernoulliTable, first: int
) -> np.ndarray:
    """Algorithm Signs on the table of F that starts at row `first`: the signs of Dx."""
    _, places, entries = patch.columns
    rows, owners = patch.rows[places], patch.columns.owners
    paired = np.flatnonzero(
        (rows >= first) & (rows < first + table.rows) & (patch.occupancy[places] == 2)
    )
    ends = paired[np.argsort(places[paired], kind="stable")].reshape(-1, 2)
    (u, v), y = owners[ends].T, patch.exact_amplitudes[places[ends[:, 0]]]
    equal_entries = entries[ends[:, 0]] * diagonal[u] == entries[ends[:, 1]] * diagonal[v]
    from_sum = np.abs(y - (magnitudes[u] + magnitudes[v]))
    from_difference = np.abs(y - np.abs(magnitudes[u] - magnitudes[v]))
    same_sign = np.where(equal_entries, from_sum < from_difference, from_sum > from_difference)
    tests = table.rows / table.spacing**2 * (1 - 1 / table.spacing) ** (len(magnitudes) - 2)
    within, across = (-math.expm1(-tests * share) for share in (1 - _TEST_ERROR, _TEST_ERROR))
    return degree_profiling(len(magnitudes), owners[ends[same_sign]], within, across)


def _median_errors(sketch: Sketch, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A median's variance is π/2 times a mean's."""
    patch, block = sketch.patch(indices), sketch.blocks["B"]
    noise = patch.noise(patch.field(values), sketch.tail_energy(patch))
    in_block = (patch.rows >= block.start) & (patch.rows < block.stop) & patch.readings.exact
    return math.sqrt(math.pi / 2) * patch.errors(in_block / noise)
