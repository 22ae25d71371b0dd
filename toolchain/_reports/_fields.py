"""Pictures of dense fields, and of a camera's outputs."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from phaseless._reports._html import Page
from phaseless._reports._pictures import draw_map, panels_of
from phaseless._workflows import Entries
from phaseless.datasets import Frames, Source, parts_of
from phaseless.recovery import focus

_STATUS_COLOURS = {
    "ok": "#009e73",
    "approximate": "#f0e442",
    "ambiguous": "#e69f00",
    "failed": "#d55e00",
    "dark": "#222222",
}


def field_figure(field: np.ndarray, shape: Sequence[int]) -> Figure:
    """A scene without a shape is drawn as a square if it can be one, and else as two curves."""
    figure, (amplitude, phase) = panels_of(2)
    side = math.isqrt(field.size)
    if len(shape) == 1 and side**2 != field.size:
        amplitude.plot(np.abs(field))
        amplitude.set(title="Amplitude", xlabel="pixel")
        phase.plot(np.angle(field), ".", markersize=2)
        phase.set(title="Phase (rad)", xlabel="pixel")
        return figure
    picture = field.reshape((side, side) if len(shape) == 1 else (-1, shape[-1]))
    draw_map(amplitude, np.abs(picture), "Amplitude", vmin=0)
    draw_map(phase, np.angle(picture), "Phase (rad)", cmap="twilight", vmin=-np.pi, vmax=np.pi)
    return figure


class CameraView:
    """Gathers what is shown of a camera's first frame, a few of its rows at a time."""

    def __init__(self, result: Source) -> None:
        self._attrs, self._entries = result.attrs, Entries(result)
        self._kinds: list[np.ndarray] = []
        self._errors: list[np.ndarray] = []
        self._misfits: list[np.ndarray] = []
        self._energies: list[np.ndarray] = []

    def take(self, part: Frames) -> None:
        names = np.where(part["dark"] > 0, "dark", part["status"])
        self._kinds.append(np.vectorize([*_STATUS_COLOURS].index)(names))
        is_good = np.isin(names, ("ok", "approximate"))
        sizes = np.sum(np.abs(part["value"]) ** 2, axis=-1) * is_good
        variances = np.sum(part["stderr"] ** 2, axis=-1)
        self._errors.append(100 * np.sqrt(variances / np.where(sizes > 0, sizes, np.nan)))
        self._misfits.append(part["misfit"][is_good])
        self._energies.append(np.sum(np.abs(self._entries.fields(part)) ** 2, axis=-1) * is_good)

    def show(self, page: Page, result: Source) -> None:
        kinds, errors, energies = map(np.vstack, (self._kinds, self._errors, self._energies))
        figure, (status, error, light) = panels_of(3)
        colours = ListedColormap([*_STATUS_COLOURS.values()])
        image = status.imshow(
            kinds, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, interpolation="nearest"
        )
        figure.colorbar(image, shrink=0.8).set_ticks(range(colours.N), labels=[*_STATUS_COLOURS])
        status.set_title("Status")
        draw_map(error, errors, "Error (% of the field)", vmin=0)
        draw_map(light, energies, "Energy of the field", vmin=0)
        page.heading("Outputs of the first frame")
        page.figure(figure, "Each output's status, error and energy")
        if not energies.any():
            return
        misfit = 100 * np.median(np.concatenate(self._misfits))
        page.paragraph(f"Misfit: {misfit:.2g}% of the readings' variation, in the median output.")
        y, x = map(int, np.unravel_index(np.argmax(energies), energies.shape))
        field = self._entries.fields(result.read_tile(0, slice(y, y + 1)))[0, x]
        page.heading(f"The brightest output, ({y}, {x})")
        page.figure(field_figure(field, self._attrs["scene_shape"]), "Its amplitude and phase")
        page.figure(self._focus_figure(result, field, energies), "A simulated focus")
        page.paragraph(
            "The focus is simulated from the recovered fields, so their errors flatter it."
        )

    def _focus_figure(self, result: Source, field: np.ndarray, energies: np.ndarray) -> Figure:
        mask, rows = focus(field), []
        for first, part in parts_of(result):
            if first[0]:
                break
            rows.append(np.abs(self._entries.fields(part) @ mask) ** 2)
        figure = Figure(figsize=(4.4, 3.5), layout="constrained")
        gain = np.vstack(rows) * (energies > 0) / energies[energies > 0].mean()
        draw_map(figure.subplots(), gain, "Simulated focus, over the mean speckle", cmap="inferno")
        return figure
