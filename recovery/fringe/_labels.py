"""Reading a label off a bucket, by a beam search through the tree code."""

import math

import numpy as np

from phaseless.instrument.masks import PHASORS, STEPS, Word, divide, step_of, subkernel
from phaseless.instrument.masks.fringe import Shape, advance

PATH = np.dtype([("score", "f8"), ("sum", "c16"), ("state", "u8"), ("label", "i8")])
"""A label's first digits. `sum` adds the slots so far, phases undone; `score` is |sum|²."""
# A beam that is this many times as wide as the base follows every digit.
_EVERY_DIGIT = 32
# atan(t)/t in falling powers of t², for t up to 1: Hastings's fit.
_ARCTANGENT = (0.0208351, -0.0851330, 0.1801410, -0.3302995, 0.9998660)


@subkernel
def read_labels(shape: Shape, root: Word, slots: np.ndarray, width: int, paths: np.ndarray) -> int:
    """Leave up to `width` labels in `paths[0]`, best first, and return how many.

    A path's sum so far serves as its pilot, so the phase improves with every digit. With a width
    of 1 this is a plain decision for each digit; otherwise both nearest digits are followed, and
    in a very wide beam all of them.
    """
    base, digits = shape.base, shape.digits
    side = (len(slots) - 1) % 2
    start = paths[side, 0]
    start["sum"], start["state"], start["label"] = slots[0], root, 0
    count, place = 1, 1
    for slot in range(1, len(slots)):
        grown = 0
        for parent in range(count):
            old = paths[side, parent]
            value = slots[slot] * PHASORS[step_of(old["state"])].conjugate()
            digit, second, options = 0, 0, 1
            if slot <= digits:
                turned = value * old["sum"].conjugate()
                position = _turns(turned.real, turned.imag) * base
                nearest = int(position + 0.5)
                digit = nearest - base * (nearest >= base)
                second = (digit + (1 if position > nearest else -1)) % base if width > 1 else 0
                options = base if width >= _EVERY_DIGIT * base else min(width, 2)
            for _ in range(options):
                total = old["sum"] + value * PHASORS[divide(digit * STEPS, base)[0]].conjugate()
                score, at = total.real**2 + total.imag**2, grown
                while at and paths[1 - side, at - 1]["score"] < score:
                    paths[1 - side, at] = paths[1 - side, at - 1]
                    at -= 1
                new = paths[1 - side, at]
                new["score"], new["sum"] = score, total
                new["state"], new["label"] = (
                    advance(old["state"], digit),
                    old["label"] + digit * place,
                )
                grown, digit = min(grown + 1, width), second if options <= 2 else digit + 1
                digit *= digit < base
        side, count = 1 - side, grown
        place *= base if slot < digits else 1
    return count


@subkernel
def _turns(x: float, y: float) -> float:
    """The angle of (x, y) in turns, from 0 to 1, to within 10⁻⁵. It is much faster than atan2."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    if not large > 0:
        return 0.0
    tangent, series = small / large, 0.0
    for term in _ARCTANGENT:
        series = series * (tangent * tangent) + term
    turns = tangent * series * (0.5 / math.pi)
    turns = 0.25 - turns if abs(y) > abs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return 1 - turns if y < 0 else turns
