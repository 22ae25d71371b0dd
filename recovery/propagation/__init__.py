"""Expectation propagation for dense fields, many outputs at a time. docs/fields.md derives it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
