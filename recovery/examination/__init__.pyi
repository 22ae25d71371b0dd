from ._examiner import Examiner as Examiner
from ._findings import Findings as Findings
from ._screening import needs_examining as needs_examining
from ._searching import Guess as Guess
from ._shown import decode_as_shown as decode_as_shown
