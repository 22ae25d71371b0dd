from ._demo import DemoPicture as DemoPicture
from ._report import report as report
