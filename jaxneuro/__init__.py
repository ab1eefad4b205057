"""Ensembles, phase reduction and synchrony measures for neural oscillators.

Importing the package turns on JAX's float64, unless `JAX_ENABLE_X64` is set.
"""

import os as _os

import jax as _jax
import lazy_loader as _lazy_loader

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in _os.environ:
    _jax.config.update("jax_enable_x64", True)

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
