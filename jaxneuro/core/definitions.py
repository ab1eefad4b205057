"""Mistakes in a class's body that Python accepts, and that would give wrong numbers in silence."""

import difflib
import inspect
import numbers
import warnings

from .abilities import METHODS, members
from .errors import InputError, JaxneuroWarning, callers_level

_METHODS = ("drift", *sorted(name for each in METHODS for name in members(each)))
_TIME_NAMES = ("t", "time")


def check_overrides(cls: type) -> None:
    """Refuse a new default without its annotation, which a dataclass would ignore."""
    inherited = getattr(cls, "__dataclass_fields__", {})
    for name, value in vars(cls).items():
        is_plain = name not in inspect.get_annotations(cls) and not inspect.isroutine(value)
        if name in inherited and is_plain and not isinstance(value, property):
            kind = "float" if isinstance(value, numbers.Real) else type(value).__name__
            kind = "bool" if isinstance(value, bool) else kind
            raise InputError(
                f"{cls.__name__} sets the inherited parameter {name!r} without an annotation, "
                f"so the old default would stay; write `{name}: {kind} = ...`"
            )


def check_methods(cls: type) -> None:
    """Refuse the habits of other simulators, and warn of a misspelt method."""
    for name, value in vars(cls).items():
        where, arguments = f"{cls.__name__}.{name}", _arguments(value)
        if name in _METHODS and isinstance(value, str):
            raise InputError(f"{where} is text; write it as a method, `def {name}(self, t, y)`")
        is_swapped = len(arguments) > 1 and arguments[1] in _TIME_NAMES
        if name in _METHODS and is_swapped and arguments[0] not in _TIME_NAMES:
            raise InputError(
                f"{where} takes ({', '.join(arguments)}), but time comes first; "
                f"write `def {name}(self, {arguments[1]}, {arguments[0]})`"
            )
        if name not in _METHODS and len(arguments) > 1 and arguments[0] in _TIME_NAMES:
            missing = [method for method in _METHODS[1:] if not hasattr(cls, method)]
            for meant in difflib.get_close_matches(name, missing, n=1, cutoff=0.8):
                message = f"{where} is never called by jaxneuro; did you mean {meant!r}?"
                warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())


def _arguments(member: object) -> list[str]:
    function = getattr(member, "__wrapped__", member)
    return list(inspect.signature(function).parameters)[1:] if inspect.isfunction(function) else []
