from ._clipping import clipping as clipping
from ._inversion import INVERSION as INVERSION
from ._outliers import outliers as outliers
from ._samples import repeated_samples as repeated_samples
from ._shift import likely_shifts as likely_shifts
from ._shift import placed_shift as placed_shift
from ._slip import Slip as Slip
from ._slip import another_seed as another_seed
