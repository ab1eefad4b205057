"""Choosing between pytrees, and mapping over arrays of any shape."""

import functools
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

Tree = TypeVar("Tree")


def choose(flags: ArrayLike, chosen: Tree, otherwise: Tree) -> Tree:
    """`where` over pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flags, a, b), chosen, otherwise)


def over_values(
    function: Callable[[Array], Tree], values: Array, batch: int = 32, own_axes: int = 0
) -> Tree:
    """`function` of each item in an array of any shape, a batch at a time to bound memory."""
    shape = values.shape[: values.ndim - own_axes]
    if not shape:
        return function(values)
    flat = values.reshape(-1, *values.shape[len(shape) :])
    if len(flat) <= batch:
        results = jax.vmap(function)(flat)
    else:  # Padding, because lax.map would compile the remainder apart.
        padded = jnp.pad(flat, [(0, -len(flat) % batch)] + [(0, 0)] * own_axes, mode="edge")
        results = jax.lax.map(function, padded, batch_size=batch)
    return jax.tree.map(lambda x: x[: len(flat)].reshape(shape + x.shape[1:]), results)


class _Combiner(Protocol):
    def __call__(self, x: Array, y: Array, /) -> Array: ...
    def reduce(self, a: Array, /, *, axis: int) -> Array: ...


def over_rows(combine: _Combiner, rows: Array) -> Array:
    """Reduce over the first axis. A few rows are written out, which fuses where `reduce` won't."""
    if len(rows) > 16:
        return combine.reduce(rows, axis=0)
    return functools.reduce(combine, list(rows))


def item(values: ArrayLike, index: ArrayLike) -> Array:
    """At an index that is clamped, and never counts from the end. One number serves for all."""
    values = jnp.asarray(values)
    return values.at[index].get(mode="clip", wrap_negative_indices=False) if values.ndim else values
