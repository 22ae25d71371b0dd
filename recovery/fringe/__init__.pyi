from ._decoder import capacity as capacity
from ._decoder import decode as decode
from ._fields import row_fields as row_fields
from ._fields import triples_disagreement as triples_disagreement
from ._planner import expected_error as expected_error
from ._planner import smallest_design as smallest_design
