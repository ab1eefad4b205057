"""Turning on JAX's float64 without importing JAX, which takes a second or more.

Setting `JAX_ENABLE_X64` would do that too, but every child process would inherit it.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def enable() -> None:
    """Now if JAX is imported, and otherwise as soon as it is."""
    if "jax" in sys.modules:
        _configure()
    else:
        sys.meta_path.insert(0, _JaxFinder())


def _configure() -> None:
    import jax

    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


class _JaxFinder:
    """Finds JAX as the other finders do, and has `_JaxLoader` load it."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = finder.find_spec(fullname, path, target)
            if spec is not None:
                spec.loader = _JaxLoader(spec)
                return spec
        return None


class _JaxLoader:
    """Loads JAX with its own loader, configures it, and leaves nothing behind."""

    def __init__(self, spec: Any) -> None:
        self._spec, self._loader = spec, spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        # A new list, because another thread may be going through the old one.
        sys.meta_path = [each for each in sys.meta_path if not isinstance(each, _JaxFinder)]
        _configure()
