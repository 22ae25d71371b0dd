from ._decoder import capacity as capacity
from ._decoder import decode_outputs as decode_outputs
from ._decoder import retries as retries
from ._decoder import similar as similar
from ._exact import decode_exactly as decode_exactly
