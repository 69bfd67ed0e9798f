"""Rydberg single-photon transistors and detectors, on QuTiP.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so that
importing the package, or asking the command line for help, loads nothing heavy.
"""

import lazy_loader

from rydqutip.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
