"""Pictures of scenes, readings and calibrations."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaseless.calibration import Calibration, beam_at
from phaseless.instrument.masks import Sparse, aperture_positions, phase_response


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


def result_figure(signal: Sparse, shape: Sequence[int], residuals: np.ndarray) -> Figure:
    figure, (scene, by_row, spread) = panels_of(3)
    draw_scene(scene, signal, shape, float(np.abs(signal.values).max(initial=1e-300)))
    scene.set_title("Recovered magnitudes")
    shown = np.arange(0, len(residuals), len(residuals) // 50_000 + 1)
    by_row.plot(shown, residuals[shown], ".", markersize=2)
    by_row.set(title="Residuals", xlabel="reading", ylabel="standard deviations")
    edges = np.linspace(-6, 6, 49)
    if (finite := residuals[np.isfinite(residuals)]).size:
        spread.hist(np.clip(finite, -6, 6), edges.tolist(), density=True)
    spread.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k", linewidth=1)
    spread.set(title="Residuals against pure noise", xlabel="standard deviations")
    return figure


def chi2_figure(reduced_chi2: np.ndarray) -> Figure:
    figure = Figure(figsize=(10, 2.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.where(np.isfinite(reduced_chi2), reduced_chi2, np.nan), ".")
    axes.axhline(1, color="k", linewidth=1)
    axes.set(xlabel="frame", ylabel="reduced χ²")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def calibration_figures(calibration: Calibration) -> Iterator[tuple[str, Figure]]:
    curves = calibration.curves
    if "level_signal" in curves:
        yield "Photon transfer and linearity", _transfer_figure(calibration)
    if "beam_map" in curves:
        figure, (amplitude, phase) = panels_of(2)
        draw_map(amplitude, np.abs(curves["beam_map"]), "Amplitude", vmin=0)
        draw_map(phase, np.angle(curves["beam_map"]), "Phase (rad)", cmap="twilight")
        yield "Beam, wavefront and the detector's mode", figure
    if "defect_map" in curves:
        figure, panels = panels_of(3)
        titles = {
            "dark": "Dark level (DN)",
            "response": "Relative sensitivity",
            "defect": "Defects",
        }
        for axes, (name, title) in zip(panels, titles.items(), strict=True):
            pixels = curves[f"{name}_map"]
            low, high = (0, 3) if name == "defect" else np.percentile(pixels, [0.5, 99.5])
            draw_map(axes, pixels, title, vmin=low, vmax=high)
        y, x = np.nonzero(curves["defect_map"])
        panels[2].plot(x, y, "o", markerfacecolor="none", markeredgecolor="red")
        panels[2].set_title(f"Defective pixels: {len(x)}")
        yield "Pixels", figure
    if curves.keys() & {"phase_coefficients", "beam_coefficients"}:
        yield "Modulator and beam", _modulator_figure(calibration)


def _transfer_figure(calibration: Calibration) -> Figure:
    curves, (figure, (transfer, response, deviation)) = calibration.curves, panels_of(3)
    signal, variance = curves["level_signal"], curves["level_variance"]
    shown = (signal > 0) & (variance > 0)
    transfer.set(title="Photon transfer", xlabel="signal (DN)", ylabel="variance (DN²)")
    if shown.any():
        transfer.loglog(signal[shown], variance[shown], ".", label="measured")
        if calibration.estimate("shot_dn"):
            line = np.sort(signal[shown])
            transfer.plot(
                line, calibration.value("shot_dn") * line, "k", linewidth=1, label="shot noise"
            )
        transfer.legend()
    light = curves.get("level_light", np.full(len(signal), np.nan))
    response.plot(light, signal, ".")
    response.set(title="Response", xlabel="light, over the brightest", ylabel="signal (DN)")
    deviation.plot(light, curves.get("level_deviation", light), ".")
    deviation.axhline(0, color="k", linewidth=1)
    deviation.set(title="Linearity error", xlabel="light, over the brightest", ylabel="%")
    return figure


def _modulator_figure(calibration: Calibration) -> Figure:
    curves, (figure, (phase, size, wavefront)) = calibration.curves, panels_of(3)
    phase.set_visible("phase_coefficients" in curves)
    settings = np.arange(256) / 256
    response = phase_response(curves.get("phase_coefficients", np.ones(1)), 256)
    phase.plot(settings, response - 2 * np.pi * settings)
    phase.set(title="Phase, less a straight ramp", xlabel="setting", ylabel="rad")
    for axes in (size, wavefront):
        axes.set_visible("beam_coefficients" in curves)
    if "beam_coefficients" in curves:
        beam = beam_at(calibration, aperture_positions(np.arange(64 * 64), [64, 64]))[0].reshape(
            64, 64
        )
        draw_map(size, np.abs(beam), "Beam amplitude", extent=(-1, 1, 1, -1))
        draw_map(wavefront, np.angle(beam), "Wavefront (rad)", extent=(-1, 1, 1, -1))
    return figure


def panels_of(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.7 * count, 3.3), layout="constrained")
    return figure, list(figure.subplots(1, count))


def draw_map(axes: Axes, pixels: np.ndarray, title: str, **options: Any) -> None:
    axes.figure.colorbar(axes.imshow(pixels, interpolation="nearest", **options), shrink=0.8)
    axes.set_title(title)
