"""What a release promised to callers, as data, and which of those promises are now broken."""

import enum
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

from .surface import MODULES, arguments, attributes

_SPECIAL = ("__call__", "__getitem__", "__len__", "__iter__", "__contains__", "__array__")
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")

Promises = dict[str, dict[str, Any]]


def promises() -> Promises:
    """Each public name, member, command and flag, with what a caller may rely on."""
    found: Promises = {}
    for suffix in MODULES:
        module = importlib.import_module(f"jaxneuro{suffix}")
        for name in module.__all__:
            found |= described(f"{module.__name__}.{name}", getattr(module, name))
    return dict(sorted((found | dict(_commands())).items()))


def described(name: str, value: Any) -> Promises:
    """A function, or a class with all its members, wherever among its bases they are defined."""
    found: Promises = {name: {} if arguments(value) is None else {"arguments": _arguments(value)}}
    if not inspect.isclass(value):
        return found
    found[name]["bases"] = [base.__name__ for base in value.__mro__[1:] if _is_public(base)]
    own = [base for base in value.__mro__ if base.__module__ == value.__module__ or _is_ours(base)]
    keys = {key for base in own for key in vars(base)} | set(attributes(value))
    for key in keys:
        member = getattr(value, key, None)
        if isinstance(member, enum.Enum):
            found[f"{name}.{key}"] = {"value": member.value}
        elif not key.startswith("_") or key in _SPECIAL:
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[f"{name}.{key}"] = {"arguments": _arguments(member)} if is_method else {}
    return found


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("jaxneuro.")


def _is_public(cls: type) -> bool:
    exported = (importlib.import_module(f"jaxneuro{suffix}").__all__ for suffix in MODULES)
    is_exported = _is_ours(cls) and any(cls.__name__ in names for names in exported)
    return is_exported or (cls.__module__ == "builtins" and cls is not object)


def _arguments(function: Any) -> list[list[Any]]:
    """Name, kind and default of each. The default is None where the argument is required."""

    def default(value: Any) -> str | None:
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "..."

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters if p.name != "self"]


def _commands() -> Iterator[tuple[str, dict[str, Any]]]:
    from jaxneuro.cli import _COMMANDS, _app

    for name in _COMMANDS:
        app = _app()
        options = app[name].assemble_argument_collection(default_parameter=app.default_parameter)
        options = [option for option in options if "*" not in option.names]
        yield f"jaxneuro {name}", {"required": [o.name for o in options if o.required]}
        for option in options:
            tokens, _ = option.token_count()
            default = option.field_info.default
            usage = {
                "position": option.index,
                "values": tokens,
                "default": repr(default) if isinstance(default, int | float | str) else None,
                "choices": list(option.get_choices() or ()),
                "repeats": "list[" in str(option.hint),
            }
            yield from ((f"jaxneuro {name} {flag}", usage) for flag in option.names)


def broken(released: Promises, current: Promises) -> Iterator[str]:
    """Every way in which code written for the release would no longer work. Additions are fine."""
    for name, then in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for key, old in then.items():
            new = current[name].get(key)
            if key == "arguments" and new is not None:
                yield from (f"{name}: {fault}" for fault in _broken_arguments(old, new))
            elif not _is_kept(key, old, new):
                yield f"{name}: {key} was {old}, and is {new}"


def _is_kept(key: str, old: Any, new: Any) -> bool:
    if key == "required":
        return set(new) <= set(old)
    if key == "bases":
        return set(old) <= set(new or ())
    if key == "choices":
        return not new or (bool(old) and set(old) <= set(new))
    may_be_added = (key == "repeats" and not old) or (key == "position" and old is None)
    return old == new or may_be_added


def _broken_arguments(old: list[list[Any]], new: list[list[Any]]) -> Iterator[str]:
    kept = set()
    for place, (name, kind, default) in enumerate(old):
        is_named = kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
        kinds = (kind,) if kind in _VARIADIC else (kind, "POSITIONAL_OR_KEYWORD")
        candidates = new[place : place + 1] if kind in (*_BY_POSITION, "VAR_POSITIONAL") else new
        matches = [a for a in candidates if a[1] in kinds and (a[0] == name or not is_named)]
        if not matches:
            yield f"{name} is gone, has moved, or must be given another way"
            continue
        kept.add(matches[0][0])
        if default is not None and matches[0][2] != default:
            yield f"the default of {name} was {default}, and is {matches[0][2]}"
    for name, kind, default in new:
        if name not in kept and default is None and kind not in _VARIADIC:
            yield f"the new argument {name} is required"
