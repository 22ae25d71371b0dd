"""From a design and a scene to a run."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from phaseless._jobs import run_in_memory, run_to_store
from phaseless._workflows._designs import design_groups
from phaseless._workflows._provenance import provenance
from phaseless.datasets import (
    MAX_FRAMES,
    MAX_SEED,
    RUN,
    RUN_CALIBRATION,
    RUN_TRUTH,
    Frames,
    InputError,
    Record,
    checked_int,
    checked_shape,
    described,
    root_attrs,
)
from phaseless.datasets.store import Address, chunk_frames
from phaseless.instrument import Instrument
from phaseless.instrument.masks import Design, Sparse, describe_design, operator_of

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    design: Design,
    x: ArrayLike | Sparse,
    instrument: Instrument | None = None,
    frames: int = 1,
    seed: int = 0,
    *,
    shape: tuple[int, ...] | None = None,
) -> xr.DataTree:
    """Read the scene `x` through every mask, `frames` times, with darks and flats.

    The run keeps the shape of an array. `shape` gives one to a `Sparse`.
    """
    from phaseless.datasets import to_tree

    return to_tree(run_in_memory(_Simulation(design, x, instrument, frames, seed, shape)))


def simulate_to(
    output: Address,
    design: Design,
    x: ArrayLike | Sparse,
    instrument: Instrument | None = None,
    frames: int = 1,
    seed: int = 0,
    *,
    shape: tuple[int, ...] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Like `simulate`, streaming the frames into a store.

    `resume` continues a store that the same call left unfinished. The work runs on `workers`
    threads, by default one for each core, or on the Dask cluster at the address `scheduler`.
    """
    job = _Simulation(design, x, instrument, frames, seed, shape)
    run_to_store(
        job, output, overwrite=overwrite, resume=resume, workers=workers, scheduler=scheduler
    )


class _Simulation:
    verb = "simulating"

    def __init__(
        self,
        design: Design,
        x: ArrayLike | Sparse,
        instrument: Instrument | None,
        frames: int,
        seed: int,
        shape: tuple[int, ...] | None,
    ) -> None:
        from phaseless.instrument import Experiment

        description = describe_design(design)
        instrument = Instrument() if instrument is None else instrument
        if not isinstance(instrument, Instrument):
            raise InputError("instrument must be an Instrument; see Instrument.from_toml")
        self.frames = checked_int("frames", frames, 1, MAX_FRAMES)
        self.chunk = chunk_frames(design.rows)
        seed = checked_int("seed", seed, 0, MAX_SEED)
        scene = operator_of(design).checked_signal(x)
        own_shape = (design.n,) if isinstance(x, Sparse) else np.shape(x)
        scene_shape = checked_shape(shape or own_shape, design.n)
        self._experiment = Experiment(design, scene, scene_shape, instrument, seed)

        attrs = root_attrs(
            "run",
            design=description,
            scene_shape=scene_shape,
            bench=self._experiment.known_facts(),
            provenance=provenance(origin="simulated", seed=seed),
        )
        darks_and_flats = self._experiment.calibration_readings()
        truth = {"scene_index": scene.indices, "scene_value": scene.values}
        groups = {
            **design_groups(design),
            "calibration": Record({}, described(RUN_CALIBRATION, darks_and_flats)),
            "truth": Record(
                {"instrument": instrument.model_dump(mode="json")},
                described(RUN_TRUTH, truth),
            ),
        }
        template = described(RUN, self.compute(0, 1))
        self.header = Record(attrs, template, groups).header()
        if design.rows > design.n > design.k:
            logging.getLogger("phaseless").warning(
                "This design has more rows (%s) than the scene has pixels (%s): scanning every "
                "pixel would take fewer readings.",
                f"{design.rows:,}",
                f"{design.n:,}",
            )

    def compute(self, start: int, stop: int) -> Frames:
        return self._experiment.frames(start, stop)
