"""Operations that only rearrange an array, for each of the interpreter's two forms."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..tracing import Shape
from .values import Elements


def _broadcast(
    x: np.ndarray, *, shape: Shape, broadcast_dimensions: Shape, **_: object
) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(
    x: np.ndarray, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> np.ndarray:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


ON_ELEMENTS: dict[str, Callable[..., Elements | list[Elements]]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda x, *, dimensions: np.squeeze(x, dimensions),
    "reshape": lambda x, *, new_sizes, dimensions, **_: np.transpose(
        x, range(x.ndim) if dimensions is None else dimensions
    ).reshape(new_sizes),
    "transpose": lambda x, *, permutation: np.transpose(x, permutation),
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, *, axis: [part.squeeze(axis) for part in np.split(x, x.shape[axis], axis)],
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "tile": lambda x, *, reps: np.tile(x, reps),
}


def _broadcast_lanes(x: Array, *, shape: Shape, broadcast_dimensions: Shape, **_: object) -> Array:
    return lax.broadcast_in_dim(x, (*shape, x.shape[-1]), (*broadcast_dimensions, len(shape)))


def _slice_lanes(
    x: Array, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> Array:
    limits = (*limit_indices, x.shape[-1])
    return lax.slice(x, (*start_indices, 0), limits, strides and (*strides, 1))


def _reshape_lanes(x: Array, *, new_sizes: Shape, dimensions: Shape | None, **_: object) -> Array:
    return lax.reshape(x, (*new_sizes, x.shape[-1]), dimensions and (*dimensions, x.ndim - 1))


# For whole arrays that end in an axis of lanes, which `vmap` would move to the front and back.
WITH_LANES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast_lanes,
    "slice": _slice_lanes,
    "squeeze": lambda x, *, dimensions: lax.squeeze(x, dimensions),
    "reshape": _reshape_lanes,
    "concatenate": lambda *xs, dimension: lax.concatenate(xs, dimension),
    "stack": lambda *xs, axis: jnp.stack(xs, axis),
    "unstack": lambda x, *, axis: list(jnp.moveaxis(x, axis, 0)),
}
