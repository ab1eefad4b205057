"""Ensembles, phase reduction and synchrony measures for neural oscillators.

Importing the package turns on JAX's float64, unless `JAX_ENABLE_X64` is set.
"""

import lazy_loader as _lazy_loader

from . import precision as _precision

__version__ = "0.1.0"

_precision.enable()

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
