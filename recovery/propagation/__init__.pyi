from ._engine import Solution as Solution
from ._engine import propagate as propagate
from ._fits import dense_fit as dense_fit
from ._fits import is_concentrated as is_concentrated
from ._fits import where_lit as where_lit
