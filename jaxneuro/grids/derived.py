"""Parameters that a constructor computes from others, and that `replace` would leave behind."""

import dataclasses
import inspect
from collections.abc import Collection, Hashable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from ..core.errors import InputError
from ..core.leaves import dotted
from ..programs import has_tracer, is_handwritten

_Tree = TypeVar("_Tree")


def refuse_stale(model: Any, changed: Collection[str]) -> None:
    """Refuse to change these dotted names if a user's constructor derives another from one."""
    for prefix, module in _with_own_constructor(model, ""):
        given = {name.removeprefix(prefix) for name in changed if name.startswith(prefix)}
        for name in given:
            stale = _moved_by(module, name) - given
            if stale:
                owner, first = type(module).__name__, min(stale)
                raise InputError(
                    f"{owner}'s constructor computes {first!r} from {name!r}, so changing "
                    f"{name!r} alone would leave {first!r} as it was; make {first!r} a @property, "
                    f"or give a function that builds the model, such as the class {owner} itself"
                )


def _with_own_constructor(node: object, prefix: str) -> Iterator[tuple[str, eqx.Module]]:
    if isinstance(node, eqx.Module):
        users = [cls for cls in type(node).__mro__ if not _is_library(cls)]
        if any("__post_init__" in vars(cls) or _has_own_init(cls) for cls in users):
            yield prefix, node
        children = [(field.name, getattr(node, field.name)) for field in dataclasses.fields(node)]
    elif isinstance(node, tuple | list | dict):
        children = node.items() if isinstance(node, dict) else enumerate(node)
    else:
        return
    for key, child in children:
        yield from _with_own_constructor(child, f"{prefix}{key}.")


def _is_library(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in ("jaxneuro", "equinox", "builtins")


def _has_own_init(cls: type) -> bool:
    return is_handwritten(inspect.unwrap(vars(cls).get("__init__", len)), cls)


def _moved_by(module: eqx.Module, name: str) -> set[str]:
    """The other fields that differ when the module is built with another value of `name`."""
    accepted = inspect.signature(type(module).__init__).parameters
    fields = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    field = name.partition(".")[0]
    arguments = {key: _concrete(value) for key, value in fields.items() if key in accepted}
    if field not in arguments:
        return set()

    def nudged(path: jax.tree_util.KeyPath[Hashable], leaf: Any) -> Any:
        return leaf * 0.99 + 1e-3 if dotted(path) == name and eqx.is_array_like(leaf) else leaf

    try:
        with jax.ensure_compile_time_eval():
            one = type(module)(**arguments)
            other = type(module)(**jax.tree.map_with_path(nudged, arguments))
            return {
                key
                for key in fields.keys() - {field}
                if not eqx.tree_equal(*(_numbers(getattr(each, key)) for each in (one, other)))
            }
    except Exception:  # It needs arguments that it does not keep, or refuses the nudge.
        return set()


def _numbers(tree: Any) -> list[np.ndarray]:
    return [np.nan_to_num(leaf) for leaf in jax.tree.leaves(tree) if eqx.is_array_like(leaf)]


def _concrete(tree: _Tree) -> _Tree:
    return jax.tree.map(lambda leaf: np.ones(leaf.shape) if has_tracer(leaf) else leaf, tree)
