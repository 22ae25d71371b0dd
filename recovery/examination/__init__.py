"""Frames that an ideal bench does not explain: searching and fitting the model in turn."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
