from ._engine import Solution as Solution
from ._fits import FEW_PIXELS as FEW_PIXELS
from ._fits import dense_fits as dense_fits
from ._fits import is_concentrated as is_concentrated
from ._fits import rough_fields as rough_fields
from ._pixels import Linear as Linear
from ._pixels import linear_of as linear_of
from ._pixels import sparse_means as sparse_means
