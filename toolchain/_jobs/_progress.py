"""Progress bars."""

import sys
from collections.abc import Iterable
from typing import Any

# Work shorter than this shows no progress bar.
_QUIET_S = 2.0


def progress(verb: str, total: int, unit: str, items: Iterable[Any] | None = None) -> Any:
    """A bar on standard error, which is redrawn rarely if that is a log."""
    from tqdm import tqdm

    pace = {"delay": _QUIET_S, "mininterval": 0.1 if sys.stderr.isatty() else _QUIET_S}
    return tqdm(items, desc=verb, total=total, unit=f" {unit}", leave=False, **pace)
