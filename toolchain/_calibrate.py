"""From calibration readings to a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

from phaseless._jobs import provenance
from phaseless._sources import Data, opened
from phaseless.calibration._run import calibrate_run
from phaseless.datasets._record import Record

if TYPE_CHECKING:
    import xarray as xr


def calibrate(run: Data) -> xr.Dataset:
    """Measure the bench from a run's calibration readings alone.

    Each quantity is a variable, with its error in `<name>_stderr`.
    """
    from phaseless.datasets._xarray import to_dataset

    return to_dataset(calibration_record(run))


def calibration_record(run: Data) -> Record:
    with opened(run, "run") as source:
        return calibrate_run(source).to_record(provenance())
