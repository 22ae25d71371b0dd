# The public names. `lazy_loader` reads this file at run time; so do editors and type checkers.

from ._acquire import RunWriter as RunWriter
from ._calibrate import calibrate as calibrate
from ._calibrate import plan_calibration as plan_calibration
from ._decode import decode as decode
from ._decode import decode_to as decode_to
from ._demo import demo as demo
from ._import import import_run as import_run
from ._import import read_trace as read_trace
from ._info import info as info
from ._patterns import export_masks as export_masks
from ._patterns import propagate as propagate
from ._plan import forecast as forecast
from ._plan import plan as plan
from ._report import report as report
from ._results import signal_of as signal_of
from ._scenes import random_scene as random_scene
from ._scenes import read_scene as read_scene
from ._simulate import simulate as simulate
from ._simulate import simulate_to as simulate_to
from ._storage import load as load
from ._storage import save as save
from ._storage import verify as verify
from .datasets._errors import DamagedDatasetError as DamagedDatasetError
from .datasets._errors import InputError as InputError
from .datasets._errors import PhaselessWarning as PhaselessWarning
from .instrument._instrument import Instrument as Instrument
from .instrument._modulator import Modulator as Modulator
from .instrument._optics import Optics as Optics
from .instrument._source import Source as Source
from .instrument.detectors._camera import EMCCD as EMCCD
from .instrument.detectors._camera import Camera as Camera
from .instrument.detectors._photodiode import Photodiode as Photodiode
from .instrument.detectors._photon_counter import PhotonCounter as PhotonCounter
from .instrument.masks import Cphase as Cphase
from .instrument.masks import Design as Design
from .instrument.masks import Fringe as Fringe
from .instrument.masks import Matrix as Matrix
from .instrument.masks import Prony as Prony
from .instrument.masks import Sparse as Sparse
from .recovery._distance import distance as distance
from .recovery._recover import recover as recover
from .recovery._recover import recover_batch as recover_batch
from .recovery._verdict import Recovery as Recovery

__version__: str
