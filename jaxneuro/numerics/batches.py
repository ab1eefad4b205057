"""Choosing between pytrees, and mapping over arrays of any shape."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def choose(flags: Array, chosen: Any, otherwise: Any) -> Any:
    """`where` over pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flags, a, b), chosen, otherwise)


def over_values(
    function: Callable[[Array], Any], values: Array, batch: int = 32, own_axes: int = 0
) -> Any:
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
