"""What a design's unknowns are, if they are not pixels: plane waves or modes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
