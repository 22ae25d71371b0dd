"""From a design to a simulated run, or to the patterns of a modulator."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
