"""Fast X-ray polarisation variability, built on Stingray.

The names in ``__all__`` are the public interface. The modules behind them may change.
"""

import lazy_loader

from . import _moved
from ._version import __version__ as __version__

_moved.install()

# Stingray takes seconds to import, so the names in __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
