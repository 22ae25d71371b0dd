from ._acquire import RunWriter as RunWriter
from ._bench import Bench as Bench
