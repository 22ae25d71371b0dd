"""How a bench departs from |Φx|². Each effect has a file, and docs/status.md lists them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
