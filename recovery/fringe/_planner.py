"""Choosing a small Fringe design that will work. Released calls keep their masks for ever."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from phaseless.datasets import MAX_ROWS, InputError
from phaseless.instrument.masks import Angles, Operator, digits_needed
from phaseless.instrument.masks.fringe import (
    BUCKETS_A_WAVE,
    FEWEST_FOR_WAVES,
    MAX_BASE,
    Fringe,
    FringeInAngles,
    buckets_at_least,
    count_rows,
    sketch_length,
)
from phaseless.recovery.core import Conditions

# What the planner assumes: the detector, and the weakest entry's energy over the mean when
# magnitudes are spread evenly over 2:1.
_READ_NOISE_E = 3.0
_WEAKEST = 3 / 7
# Peeling needs (a·k + b·√k + 4) buckets in all: repetitions → (a, b). Fewer repetitions need more,
# because one of them may have a dim reference.
_PEELING = {4: (1.6, 6.0), 5: (1.55, 4.0), 6: (1.7, 3.0)}
# The accepted chance that two entries share a bucket in every repetition.
_ALWAYS_TOGETHER = 5e-4
# A slot's signal-to-noise ratio times sin²(π/base): for the weakest entry, and for an entry of
# twice the tail's energy over k, which is the hardest that the 1.8 bound asks for.
_MARGIN, _TAIL_MARGIN = 4.0, 0.9
# The margin is mostly there for dim references, which do not amplify a tail.
_TAIL_WEIGHT = 0.45
# The whole evidence for the weakest entry, over the ln n + 8 that confirms it.
_EVIDENCE = 4.0
# Beyond these the references cannot be measured, or the tail is the signal.
_FEWEST_PHOTONS = 10.0
_LARGEST_TAIL = 0.6
# The least share of a wave's energy in its largest entry on the Fourier grid: (2/π)⁴.
_PEAK_SHARE = 0.164

FEW_BUCKETS = 8
"""With no more buckets than this, the decoder makes its widest search if entries are lacking."""

# Tight designs. These were set by simulation, for up to 0.5% of failures.
_TIGHT_MARGIN = 3.2
# The decoder's widest search tries every label of a bucket that has no more than this many. It
# then parts entries that share a bucket, and needs only the larger of these a·k + c buckets in all.
_SEARCHED_LABELS, _PEELING_IF_SEARCHED = 1024, ((2.0, 0.0), (1.5, 5.0))
# Otherwise, b and the constant of `_PEELING` are this much lower.
_TIGHT_ROOT, _TIGHT_CONSTANT = 1.0, 2.0
# The accepted chance that two entries always share a bucket: if they may then be parted, or not.
_TOGETHER_IF_PARTED, _TIGHT_TOGETHER = 6e-3, 1.5e-3
# Taking one of two equal entries out halves their bucket's energy. To part them, that gain must be
# this many times the ln n + 2 at which the decoder takes an entry.
_PARTING = 1.5
# Numbers of buckets that are tried for each base.
_TIGHT_TRIES = 12


class _Candidate(NamedTuple):
    rows: int
    repetitions: int
    buckets: int
    base: int
    checks: int


def smallest_design(n: int, k: int, conditions: Conditions, seed: int) -> Fringe:
    """The fewest rows that the rules allow, for finding all k entries in 99% of frames."""
    photons, tail, _, basis, tight, _ = conditions
    smallest = Fringe(n, k, seed=seed, buckets=1, basis=basis)
    n, k = smallest.n, smallest.k
    if photons < _FEWEST_PHOTONS:
        raise InputError(
            f"nothing will work at {photons:g} photons a reading, since the references drown in "
            f"noise; expose for at least {_FEWEST_PHOTONS:g}, or add up frames"
        )
    if tail > _LARGEST_TAIL:
        raise InputError(
            f"nothing will work with {tail:.0%} of the energy in the tail: the scene is not "
            "sparse; raise k, or scan every pixel"
        )
    if isinstance(basis, Angles):
        return Fringe(n, k, seed=seed, buckets=_buckets_for_waves(k, conditions), basis=basis)
    best = min(_workable(sketch_length(n, basis), k, conditions))
    if tight and basis is None:
        best = min([best, *_tight(n, k, conditions)])
    if best.rows > MAX_ROWS:
        raise InputError(
            f"nothing will work within the limit of {MAX_ROWS:,} rows ({best.rows:,} are needed); "
            "collect more light, or lower k"
        )
    sizes = {name: size for name, size in best._asdict().items() if name != "rows"}
    return Fringe(n, k, seed=seed, basis=basis, **sizes)


def expected_error(operator: Operator, photons: float, tail: float) -> float:
    """Each of the rows/3 triples measures every value, and at the fit has half its first noise."""
    values = operator.k * (2 if isinstance(operator, FringeInAngles) else 1)
    return math.sqrt(tail + 3 * values / operator.rows * (_triple_noise(photons) / 2 + tail))


def _buckets_for_waves(k: int, conditions: Conditions) -> int:
    """The strongest waves are taken out first, so only the weakest must stand above the noise."""
    for_noise = 2 * _MARGIN * _cost(k, conditions) / _PEAK_SHARE
    return buckets_at_least(max(BUCKETS_A_WAVE * k, FEWEST_FOR_WAVES, for_noise))


def _cost(k: int, conditions: Conditions) -> float:
    """Buckets for each unit of the weakest entry's signal-to-noise ratio in a slot."""
    photons, tail, missing = conditions[:3]
    return k * (_triple_noise(photons) + _TAIL_WEIGHT * tail + missing) / (_WEAKEST * (1 - tail))


def _triple_noise(photons: float) -> float:
    """The variance of one demodulated a·x with an ordinary reference, over the signal's energy."""
    return 4 / 3 * (1 + _READ_NOISE_E**2 / photons) / photons


def _workable(n: int, k: int, conditions: Conditions) -> Iterator[_Candidate]:
    """Designs that will work, with the fewest buckets for each number of repetitions and base."""
    cost, has_tail = _cost(k, conditions), _has_tail(conditions)
    for repetitions, (linear, root) in _PEELING.items():
        least = max(
            (linear * k + root * math.sqrt(k) + 4) / repetitions if k > 1 else 1,
            (math.comb(k, 2) / _ALWAYS_TOGETHER) ** (1 / repetitions),
        )
        for base in range(2, MAX_BASE // 2 + 1):
            spacing = math.sin(math.pi / base) ** 2
            for_tail = _TAIL_MARGIN * k / 2 / spacing if has_tail else 0
            buckets = buckets_at_least(max(least, _MARGIN * cost / spacing, for_tail))
            # A few more buckets may spare a digit.
            for _ in range(4):
                digits = digits_needed(-(-n // buckets), base)
                checks = _checks(n, digits, repetitions * buckets, cost, has_tail)
                shape = (repetitions, buckets, base, checks)
                yield _Candidate(count_rows(n, *shape), *shape)
                buckets = buckets_at_least(buckets + 1)


def _tight(n: int, k: int, conditions: Conditions) -> Iterator[_Candidate]:
    """Designs with less margin, which may count on the decoder to part entries in one bucket."""
    cost, has_tail = _cost(k, conditions), _has_tail(conditions)
    # A tail or a lost reading disturbs some slots far more than others, so they keep their margin.
    margin = _MARGIN if has_tail or conditions.missing else _TIGHT_MARGIN
    for repetitions, base in itertools.product(_PEELING, range(2, MAX_BASE // 2 + 1)):
        least = max(margin * cost, _TAIL_MARGIN * k / 2 * has_tail) / math.sin(math.pi / base) ** 2
        buckets = buckets_at_least(max(least, _PEELING[repetitions][0] * k / repetitions))
        for _ in range(_TIGHT_TRIES):
            digits = digits_needed(-(-n // buckets), base)
            checks = _checks(n, digits, repetitions * buckets, cost, has_tail)
            parting = _PARTING * (math.log(n) + 2) / (repetitions * math.log(2))
            for each in {checks, max(checks, math.ceil(parting) - digits)}:
                if _peels(n, k, repetitions, buckets, can_part=digits + each >= parting):
                    shape = (repetitions, buckets, base, each)
                    yield _Candidate(count_rows(n, *shape), *shape)
            buckets = buckets_at_least(buckets + 1)


def _peels(n: int, k: int, repetitions: int, buckets: int, *, can_part: bool) -> bool:
    """Whether so few buckets let the decoder take all k entries out."""
    if k == 1:
        return True
    can_part &= 1 < buckets <= FEW_BUCKETS and repetitions > min(_PEELING)
    if can_part and n <= _SEARCHED_LABELS * buckets:
        return all(repetitions * buckets >= a * k + c for a, c in _PEELING_IF_SEARCHED)
    linear, root = _PEELING[repetitions]
    together = math.comb(k, 2) / buckets**repetitions
    needed = linear * k + (root - _TIGHT_ROOT) * math.sqrt(k) + 4 - _TIGHT_CONSTANT
    accepted = _TOGETHER_IF_PARTED if can_part else _TIGHT_TOGETHER
    return repetitions * buckets >= needed and together <= accepted


def _has_tail(conditions: Conditions) -> bool:
    return conditions.tail > _triple_noise(conditions.photons) / 4


def _checks(n: int, digits: int, all_buckets: int, cost: float, has_tail: bool) -> int:
    """Enough to confirm the weakest entry."""
    slots = _EVIDENCE * (math.log(n) + 8) * cost / (2 * all_buckets)
    return max(2 if has_tail else 1, 3 - digits, math.ceil(slots) - 1 - digits)
