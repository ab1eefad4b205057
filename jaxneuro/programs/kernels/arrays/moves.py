"""Operations that only rearrange. Each is done in NumPy, on the positions of the numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...tracing import Shape
from .pieces import Array, Arrays, joined


def _broadcast(
    x: np.ndarray, *, shape: Shape, broadcast_dimensions: Shape, **_: object
) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(
    x: np.ndarray, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> np.ndarray:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


def _pad(x: np.ndarray, filler: np.ndarray, *, padding_config: Sequence[Shape]) -> np.ndarray:
    for axis, (low, high, inner) in enumerate(padding_config):
        count = x.shape[axis]
        places = low + (inner + 1) * np.arange(count)
        length = low + high + count + inner * max(count - 1, 0)
        padded = np.full((length, *np.delete(x.shape, axis)), filler)
        fits = (places >= 0) & (places < length)
        padded[places[fits]] = np.moveaxis(x, axis, 0)[fits]
        x = np.moveaxis(padded, 0, axis)
    return x


MOVES: dict[str, Callable[..., np.ndarray | list[np.ndarray]]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "pad": _pad,
    "reshape": lambda x, *, new_sizes, dimensions, **_: np.transpose(
        x, range(x.ndim) if dimensions is None else dimensions
    ).reshape(new_sizes),
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, dimensions: np.squeeze(x, dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "transpose": lambda x, *, permutation: np.transpose(x, permutation),
    "unstack": lambda x, *, axis: [part.squeeze(axis) for part in np.split(x, x.shape[axis], axis)],
}


def move(
    arrays: Arrays, name: str, operands: Sequence[Array], settings: Mapping[str, Any], shape: Shape
) -> list[Array]:
    """`shape` is that of the first result."""
    first = operands[0]
    keeps_order = name in ("squeeze", "broadcast_in_dim")
    if keeps_order and first.size in (1, math.prod(shape)):
        return [arrays.broadcast(first.reshaped() if first.size == 1 else first, shape)]
    positions, before = [], 0
    for operand in operands:
        positions.append(operand.positions() + before)
        before += operand.size
    moved, source = MOVES[name](*positions, **settings), joined(operands)
    parts = moved if isinstance(moved, list) else [moved]
    return [arrays.rearranged(source, np.asarray(part)) for part in parts]
