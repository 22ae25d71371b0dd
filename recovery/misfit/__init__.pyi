from ._diagnosis import Diagnosis as Diagnosis
from ._guesses import Budget as Budget
from ._inquiry import diagnose as diagnose
from ._inquiry import measure_misfit as measure_misfit
from ._regression import regress as regress
from ._regression import robust_weights as robust_weights
