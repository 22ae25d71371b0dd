from ._light import ScatteredLight as ScatteredLight
from ._medium import Medium as Medium
from ._modes import IncoherentModes as IncoherentModes
