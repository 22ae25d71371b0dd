"""Decoding an index from some of its code symbols, a few of them wrong."""

from phaseless.instrument.masks.cphase import PRIME


def decode_index(symbols: dict[int, int], digits: int) -> int | None:
    """Berlekamp–Welch: the index whose polynomial agrees with enough of point → symbol."""
    errors = (len(symbols) - digits) // 2
    if errors < 0:
        return None
    # Q(a) = s·E(a), where E is monic and vanishes at the wrong points, and Q = E·polynomial.
    equations = [
        [pow(a, i, PRIME) for i in range(digits + errors)]
        + [-s * pow(a, i, PRIME) % PRIME for i in range(errors)]
        + [s * pow(a, errors, PRIME) % PRIME]
        for a, s in symbols.items()
    ]
    solution = _solve(equations)
    if solution is None:
        return None
    remainder, locator = solution[: digits + errors], [*solution[digits + errors :], 1]
    index = 0
    for power in reversed(range(digits)):
        digit = remainder[power + errors]
        index = index * PRIME + digit
        for i, term in enumerate(locator):
            remainder[power + i] = (remainder[power + i] - digit * term) % PRIME
    return None if any(remainder) else index


def _solve(equations: list[list[int]]) -> list[int] | None:
    """One solution of augmented linear equations modulo the prime, by Gauss–Jordan."""
    unknowns = len(equations[0]) - 1
    pivots: dict[int, list[int]] = {}
    for column in range(unknowns):
        pivot = next((each for each in equations if each[column]), None)
        if pivot is None:
            continue
        equations = [each for each in equations if each is not pivot]
        inverse = pow(pivot[column], -1, PRIME)
        pivot = [value * inverse % PRIME for value in pivot]
        for each in (*equations, *pivots.values()):
            factor = each[column]
            each[:] = [(a - factor * b) % PRIME for a, b in zip(each, pivot, strict=True)]
        pivots[column] = pivot
    if any(each[-1] for each in equations):
        return None
    return [pivots[column][-1] if column in pivots else 0 for column in range(unknowns)]
