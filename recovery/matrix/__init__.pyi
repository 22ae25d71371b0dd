from ._decoder import capacity as capacity
from ._decoder import decode_outputs as decode_outputs
from ._decoder import retries as retries
from ._decoder import similar as similar
from ._exact import decode_exactly as decode_exactly
from ._exact import decode_from as decode_from
from ._problem import Problem as Problem
from ._sparse_starts import threshold as threshold
