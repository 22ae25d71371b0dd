"""Order statistics for kernels. Numba's own take seconds to compile."""

import numpy as np

from phaseless.instrument.masks import subkernel


@subkernel
def select(values: np.ndarray, rank: int) -> float:
    """The value that would stand at `rank` if sorted, by Hoare's method. Reorders `values`."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < rank else low), (right if rank < left else high)
    return values[rank]
