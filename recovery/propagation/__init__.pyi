from ._engine import Solution as Solution
from ._fits import FEW_PIXELS as FEW_PIXELS
from ._fits import dense_fits as dense_fits
from ._fits import is_concentrated as is_concentrated
from ._fits import rough_fields as rough_fields
