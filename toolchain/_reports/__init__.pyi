from ._pictures import draw_map as draw_map
from ._pictures import draw_scene as draw_scene
from ._report import report as report
