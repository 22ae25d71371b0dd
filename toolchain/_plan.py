"""Choosing the smallest Fringe design that will work, and saying what to expect of a design."""

import math
import numbers
from collections.abc import Iterator

from phaseless.datasets._errors import InputError
from phaseless.datasets._limits import MAX_ROWS
from phaseless.datasets._record import Attrs
from phaseless.instrument.masks import Cphase, Design, Fringe
from phaseless.instrument.masks._design import digits_needed
from phaseless.instrument.masks._fringe import MAX_BASE, buckets_at_least, count_rows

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
_MOST_MISSING = 0.1


def plan(
    n: int,
    k: int,
    photons: float | None = 1e4,
    tail: float = 0.0,
    seed: int = 0,
    *,
    missing: float = 0.0,
) -> Fringe:
    """The Fringe design with the fewest rows that finds all k entries in 99% of frames.

    It assumes magnitudes within 2:1 and 3 e⁻ of read noise. `photons` is the mean number of
    photoelectrons a reading, or None for no noise. `tail` is the share of the energy outside the k
    largest entries, and `missing` the share of readings that are dropped, saturated or spikes.
    Raises `InputError` if nothing will work.
    """
    smallest = Fringe(n, k, seed=seed, buckets=1)
    n, k, photons = smallest.n, smallest.k, _checked(photons, tail)
    if not (isinstance(missing, numbers.Real) and 0 <= missing <= _MOST_MISSING):
        raise InputError(f"missing is {missing!r}; give a share from 0 to {_MOST_MISSING}")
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
    rows, repetitions, buckets, base, checks = min(_workable(n, k, photons, tail, missing))
    if rows > MAX_ROWS:
        raise InputError(
            f"nothing will work within the limit of {MAX_ROWS:,} rows ({rows:,} are needed); "
            "collect more light, or lower k"
        )
    shape = {"repetitions": repetitions, "buckets": buckets, "base": base, "checks": checks}
    return Fringe(n, k, seed=seed, **shape)


def forecast(design: Design, photons: float | None = 1e4, tail: float = 0.0) -> Attrs:
    """What to expect of a design, under the assumptions of `plan`, if it finds every entry.

    `relative_error` is ‖x̂ − x‖/‖x‖, tail included; it is None where it depends on the scene.
    A scan takes one reading for each pixel, and gives no phases.
    """
    photons, error = _checked(photons, tail), None
    if isinstance(design, Fringe):
        error = tail + 3 * design.k / design.rows * (_triple_noise(photons) / 2 + tail)
    elif isinstance(design, Cphase) and design.profile == "tuned":
        error = tail + design.k / (4 * photons * design.rows)
    return {
        "rows": design.rows,
        "relative_error": None if error is None else math.sqrt(error),
        "scan_rows": design.n,
        "scan_rows_over_rows": design.n / design.rows,
    }


def _checked(photons: float | None, tail: float) -> float:
    photons = math.inf if photons is None else photons
    if not (isinstance(photons, numbers.Real) and photons > 0):
        raise InputError(f"photons is {photons!r}; give a number above 0, or None for no noise")
    if not (isinstance(tail, numbers.Real) and 0 <= tail < 1):
        raise InputError(f"tail is {tail!r}; give a share of the energy from 0 to below 1")
    return float(photons)


def _triple_noise(photons: float) -> float:
    """The variance of one demodulated a·x with an ordinary reference, over the signal's energy."""
    return 4 / 3 * (1 + _READ_NOISE_E**2 / photons) / photons


def _workable(
    n: int, k: int, photons: float, tail: float, missing: float
) -> Iterator[tuple[int, ...]]:
    """(rows, repetitions, buckets, base, checks), with the fewest buckets for each choice."""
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
                yield count_rows(n, *shape), *shape
                buckets = buckets_at_least(buckets + 1)
