"""Where a dataset came from."""

from phaseless._version import VERSION
from phaseless.datasets import Attrs


def provenance(**facts: object) -> Attrs:
    """No clock time goes in, so that the same inputs give the same bytes."""
    return {"software": f"phaseless {VERSION}", **facts}
