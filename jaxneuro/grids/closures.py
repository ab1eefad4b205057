"""Swept values that a builder left inside a function, where a grid cannot vary them."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from types import FunctionType, MethodType

import jax

from ..programs import has_tracer

CURE = (
    "A swept value must reach the model as a field, and not from inside a function or class that "
    "the builder defines. For a function, write "
    "jax.tree_util.Partial(lambda k, post, pre: k * jnp.sin(pre - post), k)"
)
_MOST_PARTS = 10_000


def hidden_tracers(model: object) -> int:
    """How many traced values it holds that are no leaves of it."""
    leaves = jax.tree.leaves(model)
    seen = {id(leaf): leaf for leaf in leaves if has_tracer(leaf)}
    pending, count = [model], 0
    while pending and len(seen) < _MOST_PARTS:
        if id(part := pending.pop()) not in seen:
            seen[id(part)] = part
            count += isinstance(part, jax.Array) and has_tracer(part)
            pending += _parts(part)
    return count


def _parts(node: object) -> Iterator[object]:
    if isinstance(node, FunctionType):
        yield from (node.__defaults__, node.__kwdefaults__)
        for cell in node.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is not yet filled.
                yield cell.cell_contents
    elif isinstance(node, MethodType):
        yield from (node.__func__, node.__self__)
    elif isinstance(node, functools.partial):
        yield from (node.func, *node.args, *node.keywords.values())
    elif isinstance(node, list | tuple | dict):
        yield from node.values() if isinstance(node, dict) else node
    elif isinstance(node, type):
        yield from vars(node).values() if "<locals>" in node.__qualname__ else ()
    elif dataclasses.is_dataclass(node):
        yield type(node)
        yield from (getattr(node, field.name, None) for field in dataclasses.fields(node))
