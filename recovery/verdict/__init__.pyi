from ._verdict import Evidence as Evidence
from ._verdict import Recovery as Recovery
from ._verdict import Words as Words
from ._verdict import judge as judge
