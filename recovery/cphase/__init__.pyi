from ._decoder import capacity as capacity
from ._decoder import decode as decode
from ._forecast import expected_error as expected_error
