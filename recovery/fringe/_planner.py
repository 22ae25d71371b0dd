"""Choosing the smallest Fringe design that will work. Released calls keep their masks for ever."""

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
from phaseless.recovery._conditions import Conditions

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


class _Candidate(NamedTuple):
    rows: int
    repetitions: int
    buckets: int
    base: int
    checks: int


def smallest_design(n: int, k: int, conditions: Conditions, seed: int) -> Fringe:
    """The design with the fewest rows that finds all k entries in 99% of frames."""
    photons, tail, _, basis = conditions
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
    photons, tail, missing, _ = conditions
    cost = k * (_triple_noise(photons) + _TAIL_WEIGHT * tail + missing) / (_WEAKEST * (1 - tail))
    return buckets_at_least(
        max(BUCKETS_A_WAVE * k, FEWEST_FOR_WAVES, 2 * _MARGIN * cost / _PEAK_SHARE)
    )


def _triple_noise(photons: float) -> float:
    """The variance of one demodulated a·x with an ordinary reference, over the signal's energy."""
    return 4 / 3 * (1 + _READ_NOISE_E**2 / photons) / photons


def _workable(n: int, k: int, conditions: Conditions) -> Iterator[_Candidate]:
    """Designs that will work, with the fewest buckets for each number of repetitions and base."""
    photons, tail, missing, _ = conditions
    noise = _triple_noise(photons)
    # Buckets for each unit of a slot's signal-to-noise ratio.
    cost = k * (noise + _TAIL_WEIGHT * tail + missing) / (_WEAKEST * (1 - tail))
    for repetitions, (linear, root) in _PEELING.items():
        least = max(
            (linear * k + root * math.sqrt(k) + 4) / repetitions if k > 1 else 1,
            (math.comb(k, 2) / _ALWAYS_TOGETHER) ** (1 / repetitions),
        )
        for base in range(2, MAX_BASE // 2 + 1):
            spacing = math.sin(math.pi / base) ** 2
            for_tail = _TAIL_MARGIN * k / 2 / spacing if tail > noise / 4 else 0
            buckets = buckets_at_least(max(least, _MARGIN * cost / spacing, for_tail))
            # A few more buckets may spare a digit.
            for _ in range(4):
                digits = digits_needed(-(-n // buckets), base)
                slots = _EVIDENCE * (math.log(n) + 8) * cost / (2 * repetitions * buckets)
                checks = max(2 if for_tail else 1, 3 - digits, math.ceil(slots) - 1 - digits)
                shape = (repetitions, buckets, base, checks)
                yield _Candidate(count_rows(n, *shape), *shape)
                buckets = buckets_at_least(buckets + 1)
