"""The designs: small immutable values from which every mask follows."""

from phaseless.instrument.masks._cphase import Cphase
from phaseless.instrument.masks._design import Design
from phaseless.instrument.masks._fringe import Fringe
from phaseless.instrument.masks._matrix import Matrix
from phaseless.instrument.masks._prony import Prony
from phaseless.instrument.masks._sparse import Sparse

__all__ = ["Cphase", "Design", "Fringe", "Matrix", "Prony", "Sparse"]
