"""Variables on a circle: reading their declaration."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Mapping

import numpy as np

from ..programs import has_tracer
from .errors import InputError, JaxneuroWarning
from .model import Model

Circles = tuple[tuple[str, float], ...]
"""Each circular variable's name, and the length of its circle."""


def declared_circles(model: Model, variables: tuple[str, ...]) -> Circles:
    """From `circular`. A parameter or a method of that name declares nothing."""
    owner, given = type(model).__name__, getattr(model, "circular", None)
    if given is None or callable(given):
        return ()
    field = next((each for each in dataclasses.fields(model) if each.name == "circular"), None)
    listed = [given] if isinstance(given, str) else given
    is_listed = isinstance(listed, Mapping | list | tuple | set)
    named = [name for name in listed if isinstance(name, str)] if is_listed else []
    first = next((name for name in named if name in variables), None)
    cure = f'write `circular = {{"{first or variables[0]}": 2 * jnp.pi}}` in the class'
    if field is not None and not (field.metadata.get("static") and isinstance(given, Mapping)):
        if first is not None:
            _warn(f"{owner}.circular is a parameter, so it puts no variable on a circle; {cure}")
        return ()
    if isinstance(given, Mapping):
        return tuple((name, _length(owner, name, length)) for name, length in given.items())
    if first is not None:
        raise InputError(f"{owner}.circular must give each circle's length; {cure}")
    if isinstance(given, numbers.Real) and given:
        _warn(f"{owner}.circular names no variable, so none is on a circle; for that, {cure}")
    return ()


def _warn(message: str) -> None:
    warnings.warn(message, JaxneuroWarning, stacklevel=2)


def _length(owner: str, name: object, length: object) -> float:
    where = f"{owner}.circular[{name!r}]"
    if has_tracer(length):
        raise InputError(
            f"{where} depends on a parameter, but a circle's length is fixed; rescale the "
            "variable to a circle of length 1, or use a field with eqx.field(static=True)"
        )
    is_number = np.ndim(length) == 0 and np.asarray(length).dtype.kind in "iuf"  # pyright: ignore[reportArgumentType]
    if not is_number or not 0 < (value := float(np.asarray(length))) < math.inf:
        raise InputError(
            f"{where} must be the circle's length, a positive number such as 2 * jnp.pi; "
            f"got {length!r}"
        )
    return value
