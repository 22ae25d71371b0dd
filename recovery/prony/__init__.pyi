from ._decoder import ROWS_ALIKE as ROWS_ALIKE
from ._decoder import capacity as capacity
from ._decoder import decode as decode
from ._decoder import disagreement as disagreement
from ._decoder import similar as similar
