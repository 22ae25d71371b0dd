from ._import import import_run as import_run
from ._import import import_to as import_to
from ._import import read_trace as read_trace
from ._import_request import ImportRequest as ImportRequest
