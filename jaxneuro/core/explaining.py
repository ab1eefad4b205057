"""Errors in tracing a user's code, with the line and the cure."""

import contextlib
import traceback
from collections.abc import Generator
from pathlib import Path

import jax

from .errors import InputError, JaxneuroError

_CURES: list[tuple[type[Exception], str]] = [
    (
        jax.errors.TracerBoolConversionError,
        "uses a Python `if`, `and`, `or`, `min` or `max` on a JAX value; "
        "write jnp.where(condition, a, b), &, |, jnp.minimum or jnp.maximum",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "passes a JAX value to NumPy or SciPy; use jax.numpy (jnp.exp, jnp.array) instead",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "uses a JAX value as a size or a list index; annotate a fixed size as `int`",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "turns a JAX value into a Python number, as math.exp, float() and filling a NumPy array "
        "do; use jax.numpy instead",
    ),
]
_LIBRARIES = {"jax", "jaxlib", "numpy", "equinox", "jaxneuro"}


@contextlib.contextmanager
def explaining(what: str) -> Generator[None]:
    """Turn an error in tracing the user's code into one that names the line and the cure."""
    try:
        yield
    except JaxneuroError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{what} is not defined; add that method") from error
    except Exception as error:
        causes = (error, error.__cause__)
        cures = (cure for kind, cure in _CURES if any(isinstance(c, kind) for c in causes))
        first_line = str(error).partition("\n")[0]
        cure = next(cures, f"raised {type(error).__name__}: {first_line}")
        raise InputError(f"{what} {cure}{_users_line(error)}") from error


def _users_line(error: Exception) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        folders = {parent.name for parent in path.parents if (parent / "__init__.py").exists()}
        if frame.line and not folders & _LIBRARIES and path.name != "contextlib.py":
            return f" ({path.name}, line {frame.lineno}: {frame.line})"
    return ""
