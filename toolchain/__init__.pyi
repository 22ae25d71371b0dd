# The public names. `lazy_loader` reads this file at run time; so do editors and type checkers.

from ._reports import report as report
from ._workflows import RunWriter as RunWriter
from ._workflows import calibrate as calibrate
from ._workflows import decode as decode
from ._workflows import decode_to as decode_to
from ._workflows import demo as demo
from ._workflows import export_masks as export_masks
from ._workflows import import_run as import_run
from ._workflows import info as info
from ._workflows import load as load
from ._workflows import plan_calibration as plan_calibration
from ._workflows import propagate as propagate
from ._workflows import read_trace as read_trace
from ._workflows import save as save
from ._workflows import signal_of as signal_of
from ._workflows import simulate as simulate
from ._workflows import simulate_to as simulate_to
from ._workflows import verify as verify
from .datasets import DamagedDatasetError as DamagedDatasetError
from .datasets import InputError as InputError
from .datasets import PhaselessWarning as PhaselessWarning
from .instrument import Instrument as Instrument
from .instrument import Modulator as Modulator
from .instrument import Optics as Optics
from .instrument import Source as Source
from .instrument import random_scene as random_scene
from .instrument import read_scene as read_scene
from .instrument.detectors import EMCCD as EMCCD
from .instrument.detectors import Camera as Camera
from .instrument.detectors import Photodiode as Photodiode
from .instrument.detectors import PhotonCounter as PhotonCounter
from .instrument.masks import Design as Design
from .instrument.masks import Matrix as Matrix
from .instrument.masks import Prony as Prony
from .instrument.masks import Sparse as Sparse
from .instrument.masks.cphase import Cphase as Cphase
from .instrument.masks.fringe import Fringe as Fringe
from .recovery import Recovery as Recovery
from .recovery import distance as distance
from .recovery import forecast as forecast
from .recovery import plan as plan
from .recovery import recover as recover
from .recovery import recover_batch as recover_batch

__version__: str
