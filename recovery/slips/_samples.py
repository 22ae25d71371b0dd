"""A trace with several samples for each mask, which was imported as if it had one."""

import numpy as np

from phaseless.recovery.effects import Cause

_MOST_SAMPLES = 64
# Samples of one mask differ by less than this share of what those of two masks do, in variance.
_ALIKE = 0.05
# So many changes of the mask must show, or a few bright readings could fall in step by chance.
_CHANGES = 6


def repeated_samples(y: np.ndarray) -> Cause | None:
    """Each reading then predicts the next, but for every so many, where the mask changes."""
    steps = np.nan_to_num(np.diff(y) ** 2)
    for samples in range(min(_MOST_SAMPLES, len(y) // _CHANGES), 1, -1):
        folded = steps[: len(steps) // samples * samples].reshape(-1, samples)
        # The detector may take the first third of the samples to settle.
        sizes = np.roll(folded.mean(axis=0), -folded.mean(axis=0).argmax())
        changes = folded[:, folded.mean(axis=0).argmax()]
        is_regular = changes.sum() ** 2 > _CHANGES * (changes @ changes)
        if is_regular and sizes[1 + samples // 3 :].max() < _ALIKE * sizes[0]:
            words = f"a run of {samples} samples for each mask"
            return Cause(words, f"import with --samples {samples}", is_fatal=True)
    return None
