"""Summaries as lines of text."""

from collections.abc import Iterator
from typing import Any

Summary = dict[str, Any]


def describe(path: str, summary: Summary) -> Iterator[str]:
    kind = summary["kind"]
    if kind == "calibration":
        yield f"{path}: calibration of {summary['created']}"
        yield from _quantities(summary)
        return
    yield (
        f"{path}: {kind}, {summary['scheme']}, n = {summary['n']:,}, k = {summary['k']:,}, "
        f"{summary['rows']:,} rows"
    )
    if kind != "design":
        shape = " × ".join(map(str, summary["scene_shape"]))
        unfinished = "" if summary["complete"] else " (unfinished)"
        yield f"  frames: {summary['frames']:,}{unfinished}; scene: {shape}"
    if kind == "result":
        yield "  " + ", ".join(f"{count:,} {name}" for name, count in summary["statuses"].items())
        for frame, message in summary["messages"].items():
            yield f"  frame {frame} is {message}"


def _quantities(summary: Summary) -> Iterator[str]:
    for name, stderr in summary["stderr"].items():
        yield f"  {name:<26}{summary[name]:.6g} ± {stderr:.2g}"
    for name, reason in summary["undetermined"].items():
        yield f"  {name:<26}undetermined: {reason}"
