"""The laboratory's side: quantities with units, and atomic data.

A device built here is an ordinary model, with times in µs, angular frequencies in rad/µs and
lengths in µm.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
