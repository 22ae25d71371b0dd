from ._engine import Solution as Solution
from ._engine import propagate as propagate
from ._fits import dense_fit as dense_fit
from ._fits import is_concentrated as is_concentrated
from ._fits import is_too_dark as is_too_dark
from ._fits import without_offset as without_offset
