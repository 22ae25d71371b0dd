"""Decode a spreadsheet's export that has no calibration, an empty cell and an overrange one."""

from pathlib import Path

import numpy as np

import phaseless as pl

design = pl.Fringe(64 * 64, 6)
scene = pl.random_scene(design.n, design.k)
counts = np.random.default_rng(0).poisson(500 * design.intensities(scene))
cells = [f"{0.25 + 1e-4 * each:.4f}".replace(".", ",") for each in counts]
cells[7], cells[90] = "", "OVER"
lines = ["Messung 12", "Index;Spannung (V)", *(f"{row};{cell}" for row, cell in enumerate(cells))]
Path("export.csv").write_text("\n".join(lines), encoding="utf-16")

result = pl.decode(pl.import_run("export.csv", design, shape=(64, 64)))
print(f"{result['status'].item()}: {result['message'].item()}")
print("found:", pl.signal_of(result).indices)
print("true: ", scene.indices)
