from ._diagnosis import Diagnosis as Diagnosis
from ._guesses import Budget as Budget
from ._inquiry import decode_and_diagnose as decode_and_diagnose
