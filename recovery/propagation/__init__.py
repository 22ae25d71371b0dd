"""Expectation propagation, many outputs at a time. docs/fields.md derives it.

A round has three parts, which can be changed apart: the readings (`_likelihood`), the masks
(`Masks`), and the prior (`_gaussian`).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
