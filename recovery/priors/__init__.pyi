from ._prior import Denoiser as Denoiser
from ._sparse import SparsePrior as SparsePrior
