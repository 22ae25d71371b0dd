"""Everything that a run's calibration readings determine."""

from phaseless.calibration._calibration import Calibration
from phaseless.calibration._detector import calibrate_detector
from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Source


def calibrate_run(run: Source) -> Calibration:
    readings = run.group("calibration")
    if readings is None:
        raise InputError("the run has no calibration readings; take darks and flats")
    return calibrate_detector(readings, run.attrs["bench"])
