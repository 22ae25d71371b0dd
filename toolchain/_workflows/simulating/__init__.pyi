from ._patterns import export_masks as export_masks
from ._patterns import panel_facts as panel_facts
from ._patterns import propagate as propagate
from ._simulate import simulate as simulate
from ._simulate import simulate_to as simulate_to
