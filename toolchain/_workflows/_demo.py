"""The main job from end to end, on a built-in scene."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from phaseless._reports import demo_figure
from phaseless._workflows._calibrate import calibrate
from phaseless._workflows._decode import decode
from phaseless._workflows._results import signal_of
from phaseless._workflows._simulate import simulate
from phaseless._workflows._storage import save
from phaseless.datasets import Attrs
from phaseless.datasets.readers import FilePath
from phaseless.datasets.store import check_file_free, check_free, new_file, place_at
from phaseless.instrument import random_scene
from phaseless.instrument.masks import Prony
from phaseless.instrument.masks.cphase import Cphase
from phaseless.recovery import distance, plan

_SHAPE = (128, 128)
_SOURCES = 8
_TITLE = "phaseless demo"
_STORES = ("run", "calibration", "result")


def demo(output: FilePath = "phaseless-demo", *, overwrite: bool = False) -> Attrs:
    """Simulate, calibrate and decode a small scene, leaving datasets and a picture in a folder."""
    folder, n = Path(output).expanduser(), _SHAPE[0] * _SHAPE[1]
    designs = [
        plan(n, _SOURCES),
        Cphase(n, _SOURCES),
        Prony(n, _SOURCES, oversample=16, anchored=True),
    ]
    picture = folder / "demo.png"
    check_file_free(picture, _is_our_picture, overwrite=overwrite)
    for design in designs:
        for name in _STORES:
            check_free(place_at(folder / f"{design.scheme}-{name}.zarr"), overwrite=overwrite)

    scene = random_scene(n, _SOURCES)
    panels, figures = [], {}
    for design in designs:
        run = simulate(design, scene, shape=_SHAPE)
        calibration = calibrate(run)
        decode(run, calibration)  # Loads the kernels, so that the time is that of decoding.
        started = time.perf_counter()
        result = decode(run, calibration)
        seconds = time.perf_counter() - started
        datasets: list[Any] = [run, calibration, result]
        for name, dataset in zip(_STORES, datasets, strict=True):
            save(dataset, folder / f"{design.scheme}-{name}.zarr", overwrite=overwrite)
        found = signal_of(result, 0)
        figures[design.scheme] = {
            "rows": design.rows,
            "decode_s": seconds,
            "relative_error": distance(found, scene) / float(np.linalg.norm(scene.values)),
            "status": str(result["status"].values[0]),
        }
        panels.append(
            (design.scheme, run.dataset["counts"].values[0], found, figures[design.scheme])
        )
    with new_file(picture, _is_our_picture, overwrite=overwrite) as file:
        demo_figure(scene, _SHAPE, panels).savefig(file, dpi=110, metadata={"Title": _TITLE})
    return {"n": n, "k": _SOURCES, "schemes": figures, "picture": str(picture)}


def _is_our_picture(file: Path) -> bool:
    """That of release 1.0.0 has no title, and is known by its maker and its neighbours."""
    with file.open("rb") as stream:
        start = stream.read(512)
    return _TITLE.encode() in start or (
        b"Matplotlib" in start and any(file.parent.glob("*-run.zarr"))
    )
