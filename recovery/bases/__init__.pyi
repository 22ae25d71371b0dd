from ._decoder import decode as decode
from ._decoder import disagreement as disagreement
from ._decoder import retries as retries
from ._unknowns import capacity_in as capacity_in
from ._unknowns import unknowns_in as unknowns_in
