"""The public surface: every public name, its members and its signature, and every flag."""

import dataclasses
import functools
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

import jaxneuro
from jaxneuro.core.wrapper import Wrapper

MODULES = ("", ".records", ".models", ".phase", ".measures", ".io", ".plot")


def public_names() -> Iterator[tuple[str, str, Any]]:
    """(module, name, object) for all that the public modules export."""
    for suffix in MODULES:
        module = importlib.import_module(f"jaxneuro{suffix}")
        for name in sorted(module.__all__, key=str.lower):
            found = getattr(module, name)
            if not inspect.ismodule(found):
                yield module.__name__, name, found


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that the class defines, or has from the wrapper base."""
    for name, member in {
        **(vars(Wrapper) if issubclass(cls, Wrapper) else {}),
        **vars(cls),
    }.items():
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(member, property | functools.cached_property):
            yield name, member
        elif callable(getattr(cls, name, None)) and not inspect.isclass(member):
            yield name, getattr(cls, name)


def attributes(cls: type) -> list[str]:
    """The public fields of a result class, or the members of an enumeration."""
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    else:
        names = [*getattr(cls, "_fields", ()), *getattr(cls, "__members__", ())]
    return [name for name in names if not name.startswith("_")]


def arguments(function: Any) -> list[str] | None:
    """The arguments as they are written in a `def`, without annotations.

    None for what users do not call: properties, errors, enumerations and classes of results.
    """
    if not callable(function) or (inspect.isclass(function) and not _is_built_by_users(function)):
        return None
    listed = []
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.KEYWORD_ONLY and not any(x.startswith("*") for x in listed):
            listed.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if name != "self":
            listed.append(stars + name + _default(each.default))
    return listed


def _is_built_by_users(cls: type) -> bool:
    in_module = cls.__module__.startswith(("jaxneuro.models", "jaxneuro.ensemble.records"))
    return in_module and cls is not jaxneuro.Model


def _default(value: Any) -> str:
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, int | float | str | tuple | None) else "=..."


def flags() -> Iterator[tuple[str, list[str]]]:
    """Each command with its options."""
    from jaxneuro.cli import _COMMANDS, _app

    for name in _COMMANDS:
        app = _app()
        options = app[name].assemble_argument_collection(default_parameter=app.default_parameter)
        yield name, [flag for option in options for flag in option.names if flag != "*"]


def surface() -> Iterator[str]:
    """One line for each promise."""

    def line(name: str, function: Any) -> str:
        listed = arguments(function)
        return name if listed is None else f"{name}({', '.join(listed)})"

    for module, name, found in public_names():
        yield line(f"{module}.{name}", found)
        if inspect.isclass(found):
            yield from (line(f"{module}.{name}.{key}", each) for key, each in members(found))
            if arguments(found) is None and attributes(found):
                yield f"{module}.{name}: {' '.join(attributes(found))}"
    for command, options in flags():
        yield f"jaxneuro {command} {' '.join(options)}"


if __name__ == "__main__":
    print("\n".join(surface()))
