"""Telling a user's part of a traced program from the libraries' parts."""

import functools
from pathlib import Path

from jax.extend.core import Jaxpr, JaxprEqn

_WRAPPERS = ("jax", "jaxlib", "equinox", "jaxtyping")
LIBRARIES = (*_WRAPPERS, "jaxneuro", "diffrax", "lineax", "optimistix", "optax")
_PYTHONS_OWN = Path(functools.__file__).parent


@functools.cache
def _library_of(file: str) -> str | None:
    path = Path(file)
    if path.parent == _PYTHONS_OWN:  # contextlib and functools, between the libraries' frames
        return "jax"
    packages = (parent for parent in path.parents if parent.name in LIBRARIES)
    return next((each.name for each in packages if (each / "__init__.py").exists()), None)


def author(jaxpr: Jaxpr) -> str | None:
    """The library whose function was traced to give this program, or None for a user's."""
    place = getattr(jaxpr.debug_info, "func_src_info", None) or ""
    if " at " not in place:  # JAX made it from another program.
        return "jaxlib"
    return _library_of(place.partition(" at ")[2].rpartition(":")[0])


def is_handwritten(method: object, cls: type) -> bool:
    """Whether it stands in the class's body. A dataclass's own are compiled from a string."""
    code = getattr(getattr(method, "__wrapped__", method), "__code__", None)
    return code is not None and code.co_qualname.endswith(f"{cls.__name__}.{code.co_name}")


def caller(equation: JaxprEqn) -> str | None:
    """The library that asked JAX or Equinox for this operation, or None if a user did."""
    traceback = equation.source_info.traceback
    libraries = (_library_of(frame.file_name) for frame in traceback.frames) if traceback else ()
    return next((library for library in libraries if library not in _WRAPPERS), "jax")
