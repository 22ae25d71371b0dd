"""Block A of the tuned profile: reading an index off a bucket, digit by digit."""

import numpy as np

from phaseless.instrument.masks import gather, kernel, stream, subkernel
from phaseless.instrument.masks.cphase import BASE, LOCATOR


@kernel
def locate(n: int, seed: int, amplitudes: np.ndarray) -> np.ndarray:
    """Candidates from amplitudes of shape (locator, bucket, digit, value of the digit).

    A bucket offers the index that its brightest rows spell, the same with its least certain digit
    changed, and the index of a second occupant. Count-Sketch then weeds out the wrong ones.
    """
    locators, buckets, digits, _ = amplitudes.shape
    labels = -(-n // buckets)
    found = np.empty(3 * locators * buckets, np.int64)
    ranks, count = np.empty((digits, 2), np.int64), 0
    for locator in range(locators):
        key = stream(seed, LOCATOR, locator)
        for bucket in range(buckets):
            rows = amplitudes[locator, bucket]
            light, second_light, narrowest, least_sure = 0.0, 0.0, np.inf, 0
            for digit in range(digits):
                best, second = ranks[digit, 0], ranks[digit, 1] = _two_brightest(rows[digit])
                light += rows[digit, best]
                second_light = max(second_light, rows[digit, second])
                if rows[digit, best] - rows[digit, second] < narrowest:
                    narrowest, least_sure = rows[digit, best] - rows[digit, second], digit
            for guess in range(3 if second_light > 0 else 1 if light > 0 else 0):
                label = 0
                for digit in range(digits - 1, -1, -1):
                    # Two occupants that share a digit leave its runner-up dark.
                    is_apart = rows[digit, ranks[digit, 1]] > second_light / 2
                    swap = (guess == 1 and digit == least_sure) or (guess == 2 and is_apart)
                    label = label * BASE + ranks[digit, int(swap)]
                if label < labels:
                    found[count] = gather(key, bucket, label, buckets, labels)
                    count += found[count] < n
    return found[:count]


@subkernel
def _two_brightest(rows: np.ndarray) -> tuple[int, int]:
    best, second = (0, 1) if rows[0] >= rows[1] else (1, 0)
    for value in range(2, len(rows)):
        if rows[value] > rows[best]:
            best, second = value, best
        elif rows[value] > rows[second]:
            second = value
    return best, second
