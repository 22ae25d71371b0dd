from ._camera import EMCCD as EMCCD
from ._camera import Camera as Camera
from ._detector import Detector as Detector
from ._detector import Readout as Readout
from ._photodiode import Photodiode as Photodiode
from ._photon_counter import PhotonCounter as PhotonCounter
