"""Sums, products of matrices, running totals and sorts."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr

from ...tracing import Shape
from ..scalars.graph import BOOL, INDEX, Node, Unsupported, where
from ..scalars.operations import OPERATIONS, multiply
from .indexing import combined
from .pieces import Array, Arrays, joined

REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul"} | {
    f"reduce_{how}": how for how in ("max", "min", "and", "or", "xor")
}
RUNNING = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}
_MAX_ROWS = 26
# Beyond this, XLA's own products of matrices are far quicker.
_MAX_PRODUCT_TERMS = 2**22


def _neutral(how: str, dtype: np.dtype) -> np.generic:
    if how == "and" or (how == "min" and dtype == BOOL):
        return ~dtype.type(0)
    if how in ("max", "min") and dtype != BOOL:
        ends = (
            (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return dtype.type(ends[how == "min"])
    return dtype.type(how == "mul")


def _rows(arrays: Arrays, array: Array, axes: Shape) -> list[Array]:
    """One for each place along the axes."""
    positions = np.moveaxis(array.positions(), axes, range(len(axes)))
    rows = positions.reshape(-1, *positions.shape[len(axes) :])
    return [arrays.rearranged(array, np.asarray(row)) for row in rows]


def reduced(arrays: Arrays, how: str, array: Array, axes: Shape) -> Array:
    shape = tuple(size for axis, size in enumerate(array.shape) if axis not in axes)
    start = arrays.full(shape, arrays.graph.constant(_neutral(how, array.dtype), array.dtype))
    if not array.size:
        return start
    is_grid = any(len(piece.extent) > 1 for piece in array.pieces)
    has_few_rows = array.size <= _MAX_ROWS * start.size and not is_grid
    if has_few_rows or len(array.pieces) == array.size:
        fold = functools.partial(arrays.map, OPERATIONS[how], array.dtype)
        return functools.reduce(fold, _rows(arrays, array, axes))
    places = np.broadcast_to(np.expand_dims(start.positions(), axes), array.shape)
    if start.size == 1:
        return combined(arrays, how, start, arrays.full(array.shape, arrays.number(0)), array)
    return combined(arrays, how, start, arrays.constant(places), array)


def extreme_place(arrays: Arrays, how: str, array: Array, axis: int, dtype: np.dtype) -> Array:
    """The first of equals, or the first NaN."""
    kept = [1 if each == axis else size for each, size in enumerate(array.shape)]
    best = reduced(arrays, how, array, (axis,)).reshaped(*kept)
    counts = arrays.constant(np.indices(array.shape, INDEX)[axis])

    def place(x: Node, extreme: Node, count: Node) -> Node:
        return where(x.same(extreme) | x.differs(x), count, array.shape[axis] - 1)

    first = reduced(arrays, "min", arrays.map(place, INDEX, array, best, counts), (axis,))
    return arrays.map(lambda x: x.astype(dtype), dtype, first)


def _restacked(arrays: Arrays, rows: Sequence[Array], axis: int) -> Array:
    positions = [row.positions() + number * row.size for number, row in enumerate(rows)]
    return arrays.rearranged(joined(rows), np.stack(positions, axis))


def running(arrays: Arrays, how: str, array: Array, axis: int, reverse: bool) -> Array:
    rows = _rows(arrays, array, (axis,))[:: -1 if reverse else 1]
    for at in range(1, len(rows)):
        rows[at] = arrays.map(OPERATIONS[how], array.dtype, rows[at - 1], rows[at])
    return _restacked(arrays, rows[:: -1 if reverse else 1], axis)


def running_by_scan(how: str, aval: ShapedArray, axis: int, reverse: bool) -> ClosedJaxpr | None:
    """The same as a program with a loop, if there are many rows."""

    def totals(x: jax.Array) -> jax.Array:
        rows, combine = jnp.moveaxis(x, axis, 0), getattr(lax, how)
        first = np.full(rows.shape[1:], _neutral(how, aval.dtype))
        found = lax.scan(
            lambda total, row: (combine(total, row),) * 2, first, rows, reverse=reverse
        )
        return jnp.moveaxis(found[1], 0, axis)

    is_long = aval.shape[axis] > _MAX_ROWS
    return jax.make_jaxpr(totals)(jax.ShapeDtypeStruct(aval.shape, aval.dtype)) if is_long else None


def sorted_along(arrays: Arrays, operands: Sequence[Array], axis: int, keys: int) -> list[Array]:
    """By swapping neighbours, which keeps equals in order. NaN comes last."""
    count = operands[0].shape[axis]
    if keys > 1 or count > _MAX_ROWS:
        raise Unsupported(f"the kernel sorts by one key, and at most {_MAX_ROWS} values")
    tables = [_rows(arrays, operand, (axis,)) for operand in operands]
    for turn in range(count):
        for at in range(turn % 2, count - 1, 2):
            swaps = arrays.map(
                lambda a, b: (b < a) | a.differs(a) & b.same(b), BOOL, *tables[0][at : at + 2]
            )
            for rows in tables:
                a, b = rows[at : at + 2]
                rows[at : at + 2] = (
                    arrays.map(where, a.dtype, swaps, *x) for x in [(b, a), (a, b)]
                )
    return [_restacked(arrays, rows, axis) for rows in tables]


def product(
    arrays: Arrays, left: Array, right: Array, axes: Sequence[Sequence[Shape]], dtype: np.dtype
) -> Array:
    """`dot_general`."""
    contracted, batch = axes
    own = []
    for side, array in enumerate((left, right)):
        free = [a for a in range(len(array.shape)) if a not in (*batch[side], *contracted[side])]
        own.append((array.positions().transpose(*batch[side], *free, *contracted[side]), len(free)))
    (first, rows), (second, columns), shared = *own, len(batch[0])
    first = np.expand_dims(first, tuple(range(shared + rows, shared + rows + columns)))
    second = np.expand_dims(second, tuple(range(shared, shared + rows)))
    shape = np.broadcast_shapes(first.shape, second.shape)
    if math.prod(shape) > _MAX_PRODUCT_TERMS:
        raise Unsupported(f"a product of matrices has over {_MAX_PRODUCT_TERMS:,} terms")
    factors = [
        arrays.rearranged(arrays.map(lambda x: x.astype(dtype), dtype, array), positions)
        for array, positions in zip((left, right), np.broadcast_arrays(first, second), strict=True)
    ]
    summed = tuple(range(shared + rows + columns, len(shape)))
    return reduced(arrays, "add", arrays.map(multiply, dtype, *factors), summed)
