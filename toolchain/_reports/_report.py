"""Reports on a calibration and on a result."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from phaseless._reports import _pictures as pictures
from phaseless._reports._fields import CameraView, field_figure
from phaseless._reports._html import Page, is_a_report
from phaseless._workflows import Entries, effects_of
from phaseless.calibration import Calibration
from phaseless.datasets import QUANTITIES, Attrs, Frames, InputError, Source, parts_of, place_of
from phaseless.datasets.readers import FilePath
from phaseless.datasets.store import Data, check_file_free, check_not_an_input, new_file, opened
from phaseless.instrument.masks import Modes

# Rows of a table; the dataset has the rest.
_LISTED = 20


def report(data: Data, output: FilePath, *, overwrite: bool = False) -> None:
    """Write one self-contained HTML page about a calibration or a result."""
    check_not_an_input(output, [data])
    check_file_free(output, is_a_report, overwrite=overwrite)
    name = f": {Path(data).name}" if isinstance(data, str | os.PathLike) else ""
    with opened(data) as source:
        kind = source.attrs["kind"]
        page = Page(f"{kind.capitalize()}{name}")
        if kind == "run":
            raise InputError("a run has no report; calibrate or decode it, and report on that")
        if kind == "calibration":
            _calibration(page, Calibration.from_record(source.header()))
        else:
            _result(page, source)
        page.heading("Recorded facts")
        page.table(["Name", "Value"], _facts(source.attrs))
    with new_file(output, is_a_report, overwrite=overwrite) as file:
        file.write_text(str(page), encoding="utf-8", errors="replace")


def _calibration(page: Page, calibration: Calibration) -> None:
    rows = []
    for name, (units, long_name) in QUANTITIES.items():
        if estimate := calibration.estimate(name):
            unit = "" if units == "1" else units
            rows.append([long_name, f"{estimate.value:.5g} ± {estimate.stderr:.2g} {unit}"])
        elif name in calibration.findings:
            rows.append([long_name, f"undetermined: {calibration.findings[name]}"])
    for title, figure in pictures.calibration_figures(calibration):
        page.heading(title)
        page.figure(figure, title)
    page.heading("Quantities")
    page.table(["Quantity", "Value ± standard error"], rows)


def _result(page: Page, source: Source) -> None:
    if not source.frames:
        raise InputError("the result has no frames yet; finish decoding first")
    statuses: Counter[str] = Counter()
    chi2, not_ok = [], list[list[object]]()
    camera = CameraView(source) if "tiling" in source.attrs else None
    sizes = []
    for first, part in parts_of(source):
        if "effects" in part:
            sizes.append(part["effects"])
        statuses.update(np.where(part.get("dark", 0), "failed, and dark", part["status"]).ravel())
        chi2.append(part["reduced_chi2"].ravel())
        is_listed = (part["status"] != "ok") & (part.get("dark", 0) == 0)
        for at in map(tuple, np.argwhere(is_listed)[: _LISTED - len(not_ok)]):
            not_ok.append(
                [place_of(first, at).rstrip(","), part["status"][at], part["message"][at]]
            )
        if camera and first[0] == 0:
            camera.take(part)
    page.heading("Status")
    page.table(["Status", "Outputs" if camera else "Frames"], sorted(statuses.items()))
    if not_ok:
        page.table(["Frame", "Status", "Reason"], not_ok)
    if effects := effects_of(source, sizes):
        page.heading("Effects of the bench")
        rows = ([name, len(each), f"{np.median(each):.3g}"] for name, each in effects.items())
        page.table(["Effect", "Found in", "Median size"], rows)
    if camera:
        camera.show(page, source)
    else:
        _first_frame(page, source, {name: data[0] for name, data in source.read(0, 1).items()})
    if assumptions := source.attrs.get("assumptions"):
        page.heading("Assumed, since no reading can show it")
        page.table(["About", "Assumption"], (each.split(": ", 1) for each in assumptions))
    if source.frames > 1 and not camera:
        page.heading("Fit by frame")
        page.figure(pictures.chi2_figure(np.concatenate(chi2)), "Reduced chi-squared of each frame")


def _first_frame(page: Page, source: Source, frame: Frames) -> None:
    entries, shape, header = Entries(source), source.attrs["scene_shape"], source.header()
    signal = entries.signal(frame)
    page.heading("First frame")
    page.paragraph(f"{frame['status']}: {frame['message']}")
    if "misfit" in frame:
        page.paragraph(f"Misfit: {100 * frame['misfit']:.2g}% of the readings' variation.")
    if frame.get("fidelity"):
        page.paragraph(f"Expected fidelity: {frame['fidelity']:.4f}.")
    residuals = header["first_residual"] if "first_residual" in header else np.zeros(0)
    if entries.basis or 4 * len(signal.indices) > signal.n:
        page.figure(field_figure(entries.fields(frame), shape), "The field's amplitude and phase")
    is_modes = isinstance(entries.basis, Modes)
    shape = [signal.n] if is_modes else shape
    page.figure(pictures.result_figure(signal, shape, residuals), "The entries and the residuals")

    def place(at: int) -> str:
        if "angle" not in frame:
            return ", ".join(map(str, np.unravel_index(signal.indices[at], shape)))
        pairs = zip(frame["angle"][at], frame["angle_stderr"][at], strict=True)
        return ", ".join(f"{angle:.4f} ± {stderr:.2g}" for angle, stderr in pairs)

    rows = [
        [
            place(at),
            f"{abs(signal.values[at]):.5g} ± {frame['stderr'][at]:.2g}",
            f"{np.angle(signal.values[at]):.3f}",
        ]
        for at in np.argsort(-np.abs(signal.values))[:_LISTED]
    ]
    where = "Angle (cycles)" if "angle" in frame else "Mode" if is_modes else "Position"
    page.paragraph(f"The strongest {len(rows)} of {len(signal.indices):,} entries:")
    page.table([where, "Magnitude", "Phase (rad)"], rows)


def _facts(attrs: Attrs, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in attrs.items():
        if isinstance(value, dict) and key != "undetermined":
            yield from _facts(value, f"{prefix}{key} / ")
        elif key not in ("undetermined", "assumptions"):
            yield (
                f"{prefix}{key}",
                value if isinstance(value, str) else json.dumps(value, default=str),
            )
