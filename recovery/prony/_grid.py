"""The search of nearby supports, which finds the best one and its rivals alike."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from phaseless.instrument.masks import PronyOperator
from phaseless.recovery.core import Readings, by_parts, field_deviations, refit, thresholds
from phaseless.recovery.prony._off_grid import basis

Support = tuple[int, ...]
"""Ascending positions on the circle."""

# The χ² that an entry must gain to earn its place.
ENTRY_COST = thresholds.CONFIRMED**2
# Supports visited before the search gives up on being complete, and the most entries for which
# it is affordable.
_VISITS = 40
_MOST_ENTRIES = 64
_SPLITS = ((0, 1), (-1, 0), (-1, 1), (0, 2), (-2, 0), (-1, 2), (-2, 1), (-2, 2))


class Candidate(NamedTuple):
    support: Support
    values: np.ndarray
    chi2: float

    @property
    def score(self) -> float:
        return self.chi2 + ENTRY_COST * len(self.support)


class Grid:
    """Scores supports by a likelihood that is linearised about a field near the true one."""

    def __init__(self, operator: PronyOperator, readings: Readings, field: np.ndarray) -> None:
        self._operator, self._readings, self._field = operator, readings, field
        deviation, self._pull = field_deviations(readings, field)
        self._target = deviation + (self._pull * field).real

    def masks(self, support: Support) -> np.ndarray:
        indices = self._operator.indices(np.array(support, np.int64))
        return self._operator.columns(indices)

    def fit(self, support: Support, start: np.ndarray | None = None) -> Candidate:
        """The exact refit of one support."""
        if start is None:
            free = basis(self._operator, self._operator.waves(np.array(support)))
            start = np.linalg.lstsq(free, self._field)[0][: len(support)]
        return Candidate(support, *refit(self.masks(support), self._readings, start))

    def search(self, seeds: Iterable[Support]) -> tuple[list[Candidate], bool]:
        """Best-first search: the supports visited, and whether no better one can be adjacent."""
        seen = set(seeds)
        queue = sorted(self._scored(seen))
        visited: list[Candidate] = []
        while queue and len(visited) < _VISITS:
            score, support = heapq.heappop(queue)
            if visited and score > min(each.score for each in visited) + thresholds.RIVAL_CHI2:
                return visited, True
            visited.append(self.fit(support))
            if len(support) > _MOST_ENTRIES:
                return visited, False
            fresh = set(self._neighbours(support)) - seen
            seen |= fresh
            for each in self._scored(fresh):
                heapq.heappush(queue, each)
        return visited, not queue

    def detection_limit(self, best: Candidate) -> float:
        """The least magnitude that would be noticed next to an entry, where it is hardest."""
        n, taken = self._operator.n, set(best.support)
        beside = sorted({(each + step) % n for each in taken for step in (-1, 1)} - taken)
        if not beside:
            return 0.0
        own, _ = np.linalg.qr(by_parts(self._pulled(self.masks(best.support)), best.values).real)
        probes = by_parts(self._pulled(self.masks(tuple(beside))), best.values).real
        strength = np.linalg.norm(probes - own @ (own.T @ probes), axis=0).min()
        return float(ENTRY_COST**0.5 / strength) if strength else np.inf

    def _pulled(self, masks: np.ndarray) -> np.ndarray:
        return self._pull[:, None] * masks

    def _scored(self, supports: set[Support]) -> Iterator[tuple[float, Support]]:
        """Linear least squares for all supports of one size at once."""
        positions = np.array(sorted(set().union(*supports)), np.int64)
        columns = self._pulled(basis(self._operator, self._operator.waves(positions))).T
        for size, group in itertools.groupby(sorted(supports, key=len), len):
            batch = list(group)
            picks = np.searchsorted(positions, batch)
            if self._operator.anchored:
                picks = np.column_stack([picks, np.full(len(batch), len(positions))])
            target = np.broadcast_to(self._target, (len(batch), 1, len(self._target)))
            stack = np.concatenate([columns.real[picks], columns.imag[picks], target], axis=1)
            # The global phase is free, so one direction is null; a faint ridge keeps it out.
            ridge = 1e-14 * np.abs(columns).max() * np.eye(stack.shape[1], stack.shape[1] - 1)
            stack = np.concatenate(
                [stack, np.broadcast_to(ridge, (len(batch), *ridge.shape))], axis=2
            )
            misfit = np.asarray(np.linalg.qr(stack.transpose(0, 2, 1), mode="r"))[:, -1, -1] ** 2
            yield from zip((misfit + ENTRY_COST * size).tolist(), batch, strict=True)

    def _neighbours(self, support: Support) -> Iterator[Support]:
        """One entry moved, dropped or split in two, or two close entries moved together."""
        n, count = self._operator.n, len(support)
        close = n // self._operator.coefficients + 2
        for at, here in enumerate(support):
            others = support[:at] + support[at + 1 :]
            changed = [others, (*others, here - 1), (*others, here + 1)]
            if count < self._operator.k:
                changed += [(*others, here + a, here + b) for a, b in _SPLITS]
            before = support[at - 1]
            if count > 1 and (here - before) % n <= close:
                rest = [each for each in others if each != before]
                steps = itertools.product((-2, -1, 1, 2), repeat=2)
                changed += [(*rest, before + a, here + b) for a, b in steps]
            yield from (as_support(each, n) for each in changed if each)


def as_support(positions: Iterable[int], n: int) -> Support:
    return tuple(sorted({int(each) % n for each in positions}))
