from ._advice import advise as advise
from ._plan import forecast as forecast
from ._plan import plan as plan
