"""The detector's offset, gain, noise and linearity, and how its pixels differ."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
