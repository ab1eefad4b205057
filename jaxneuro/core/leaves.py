"""A model's numbers as the leaves of a pytree: their form, their names and their precision."""

import copy
import dataclasses
import numbers
import re
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..programs import has_tracer
from .stimulus import Stimulus

Module = TypeVar("Module")


def normalise(node: Any, annotation: str = "") -> Any:
    """Turn numbers and lists into arrays, so that a change of value never recompiles.

    A whole number stays a Python `int` only in a field that is annotated `int`: it may be a size.
    """
    if isinstance(node, eqx.Module):
        converted = copy.copy(node)
        for field in dataclasses.fields(node):
            if not field.metadata.get("static"):
                value = normalise(getattr(node, field.name), str(field.type))
                object.__setattr__(converted, field.name, value)
        return converted
    wants_float = "float" in annotation.lower()
    if isinstance(node, bool):
        return node
    if isinstance(node, numbers.Integral) and re.search(r"\bint\b", annotation) and not wants_float:
        return int(node)
    if isinstance(node, numbers.Real):
        return np.asarray(node, float)
    if isinstance(node, list | range) and _is_numeric(node):
        return np.asarray(node, float if wants_float else None)
    if type(node) in (list, tuple) and wants_float and _is_vector(node, annotation):
        return (jnp if has_tracer(node) else np).asarray(node, float)
    if isinstance(node, np.ndarray | jax.Array) and node.dtype.kind in "iu" and wants_float:
        return node.astype(float)
    if type(node) in (list, tuple):
        return type(node)(normalise(item, annotation) for item in node)  # pyright: ignore[reportArgumentType]
    if type(node) is dict:
        return {key: normalise(item, annotation) for key, item in node.items()}
    return node


def _is_numeric(values: Any) -> bool:
    try:
        return len(values) > 0 and np.asarray(values).dtype.kind in "iuf"
    except (ValueError, TypeError):  # ragged, or holding tracers
        return False


def _is_vector(values: Any, annotation: str) -> bool:
    """Whether it lists one number for each cell, where the field asks for no container."""
    are_numbers = all(isinstance(v, numbers.Real) or getattr(v, "ndim", 1) == 0 for v in values)
    return bool(values) and are_numbers and not re.search("tuple|list|sequence", annotation.lower())


def dotted(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def named_leaves(tree: Any) -> dict[str, Any]:
    """Every leaf by its dotted name."""
    return {dotted(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def is_built_in(tree: object) -> bool:
    """Whether all the equations in it are ours: none of a user's class, function or file."""

    def is_foreign(node: object) -> bool:
        home = type(node).__module__
        is_ours = home.startswith("jaxneuro.") and not home.startswith("jaxneuro.io.")
        return not is_ours if isinstance(node, eqx.Module) else callable(node)

    return not any(map(is_foreign, jax.tree.leaves(tree, is_leaf=is_foreign)))


def cast(tree: Module, dtype: Any) -> Module:
    """The tree with its real arrays in `dtype`. Stimuli keep their precision, as time does."""

    def convert(node: Any) -> Any:
        is_real = eqx.is_inexact_array(node) and node.dtype.kind == "f"
        return node.astype(dtype) if is_real else node

    return jax.tree.map(convert, tree, is_leaf=lambda node: isinstance(node, Stimulus))
