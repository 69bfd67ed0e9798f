"""The figures of Tsiamis, Kyriienko and Sørensen, arXiv:2309.10873, recomputed."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
