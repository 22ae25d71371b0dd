from ._pictures import demo_figure as demo_figure
from ._report import report as report
