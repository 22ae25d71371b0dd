"""Pictures of scenes and readings."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaseless.datasets._record import Attrs
from phaseless.instrument.masks import Sparse


def draw_scene(axes: Axes, signal: Sparse, shape: Sequence[int], brightest: float) -> None:
    """Each entry is a marker, since one pixel of a large picture would vanish when it is scaled."""
    magnitudes = np.abs(signal.values)
    if len(shape) != 2:
        axes.vlines(signal.indices, 0, magnitudes)
        axes.set(xlim=(-0.5, signal.n - 0.5), ylim=(0, None), xlabel="index", ylabel="magnitude")
        return
    y, x = np.divmod(signal.indices, shape[1])
    size = np.clip(2000 / max(len(x), 1), 3, 40)
    axes.scatter(x, y, s=size, c=magnitudes, cmap="hot", vmin=-brightest / 2, vmax=brightest)
    axes.set(xlim=(-0.5, shape[1] - 0.5), ylim=(shape[0] - 0.5, -0.5), aspect="equal")
    axes.set_facecolor("black")


def demo_figure(
    scene: Sparse, shape: Sequence[int], panels: Sequence[tuple[str, np.ndarray, Sparse, Attrs]]
) -> Figure:
    """The scene on the left; then for each scheme its readings, above its recovery."""
    figure = Figure(figsize=(3.2 * (len(panels) + 1), 5.4), layout="constrained")
    grid = figure.add_gridspec(2, len(panels) + 1, height_ratios=(1, 1.7))
    brightest = float(np.abs(scene.values).max())
    axes = figure.add_subplot(grid[1, 0])
    draw_scene(axes, scene, shape, brightest)
    axes.set_title(f"Scene: {len(scene.indices)} sources in {scene.n:,} pixels", fontsize=10)
    for column, (scheme, counts, found, figures) in enumerate(panels, 1):
        axes = figure.add_subplot(grid[0, column])
        axes.plot(counts, ".", markersize=2)
        axes.set(xlabel="mask", ylabel="counts (DN)", yscale="log")
        axes.set_title(f"{scheme.capitalize()}: {len(counts):,} readings", fontsize=10)
        axes = figure.add_subplot(grid[1, column])
        draw_scene(axes, found, shape, brightest)
        error = 100 * figures["relative_error"]
        axes.set_title(f"Recovered: {figures['status']}, error {error:.2g}%", fontsize=10)
    return figure
