"""Design, simulate, calibrate and decode optical instruments that see only intensity.

The names in `__all__` are the public interface; every module below is private. They are listed in
`__init__.pyi` and imported on first use, so that the command line starts without loading a
numerical library.
"""

import lazy_loader as _lazy_loader

from phaseless import _version

__version__ = _version.VERSION
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
