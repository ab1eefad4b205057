"""Checks of what callers pass. Each names the argument, what it needs and what came."""

import math
import numbers
from collections.abc import Sequence
from typing import SupportsFloat, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..programs import has_tracer
from .errors import InputError, unknown_name
from .stimulus import Stimulus

Item = TypeVar("Item")
Seed = int | Int[Array, ""]


def _range(least: float, above: float) -> str:
    if above > -math.inf:
        return f" greater than {above:g}"
    return f" of at least {least:g}" if least > -math.inf else ""


def finite_number(
    name: str,
    value: object,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    allow_text: bool = False,
) -> float:
    """A setting as a `float`, if it is one finite number in range."""
    if has_tracer(value):
        raise InputError(f"{name} sets the length of the result, so it cannot be traced")
    if hasattr(value, "dimensionality"):
        raise InputError(f"{name} must be a plain number (seconds or Hz for Neo); got {value!r}")
    try:
        is_allowed = allow_text or not isinstance(value, str)
        number = float(value) if isinstance(value, SupportsFloat | str) and is_allowed else math.nan
    except (TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and number >= least and number > above):
        shown = f"{number:g}" if math.isfinite(number) else repr(value)
        raise InputError(f"{name} must be a finite number{_range(least, above)}; got {shown}")
    return number


def positive(name: str, value: object) -> float:
    return finite_number(name, value, above=0)


def require_number(
    name: str,
    value: object,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
) -> None:
    """Refuse a parameter out of range. It may be an array, infinite, traced or a stimulus."""
    if has_tracer(value) or isinstance(value, Stimulus):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not ((array >= least) & (array > above)).all():
        raise InputError(f"{name} must be a number{_range(least, above)}; got {value!r}")
    if (array > most).any():
        raise InputError(f"{name} must be at most {most:g}; got {array.max():g}")


def whole_number(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """The value as an `int`, if it is a whole number in range. It sets a size, so is not traced."""
    is_array = isinstance(value, np.ndarray | jax.Array) and not has_tracer(value)
    given = np.asarray(value).item() if is_array and np.ndim(np.asarray(value)) == 0 else value
    if not (isinstance(given, numbers.Integral) and least <= int(given) <= most):
        limits = f" from {least} to {most:,}" if most < math.inf else f" of at least {least}"
        raise InputError(f"{name} must be a whole number{limits}; got {value!r}")
    return int(given)


def checked_seed(seed: object) -> Seed:
    """A seed of 64 bits. It may be traced."""
    if isinstance(seed, jax.Array) and has_tracer(seed) and _is_integer(seed):
        return seed
    return whole_number("seed", seed, 0, 2**64 - 1)


def _is_integer(value: Array) -> bool:
    return jnp.issubdtype(value.dtype, jnp.integer) and value.ndim == 0


def real_array(name: str, values: object) -> Float[Array, "..."]:
    try:
        if isinstance(values, int | float):  # Converting it in JAX would compile a program.
            return jax.device_put(np.asarray(values, float))
        return jnp.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers; got {values!r}") from None


def two(name: str, value: Sequence[Item] | np.ndarray, meaning: str) -> tuple[Item, Item]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{name} must be a pair, {meaning}; got {value!r}")
    return value[0], value[1]


def is_range(ends: object) -> bool:
    """Whether it is two numbers in rising order."""
    array = np.asarray(ends)
    return array.shape == (2,) and array.dtype.kind in "iuf" and bool(array[0] < array[1])


def choice(name: str, value: str, *options: str) -> None:
    if value not in options:
        raise unknown_name(name, value, options)


def require_float64(what: str) -> None:
    """Refuse work whose tolerances single precision cannot meet."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(f"{what} needs float64, which is off; unset JAX_ENABLE_X64 or set it to 1")
