"""The linear solve of `collocation`, an interval at a time and row by row, as suits the kernel."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .curves import DEGREE, INTEGRATION

_Interval = tuple[Array, Array, Array, Array, Array, Array]
"""The four Jacobians of `Linearised`, and then the right side of the link and of the nodes."""
_LEAST_SPLIT = 12


def _row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False)


def _cleared(table: Float[Array, "rows columns"], first: int, count: int) -> Array:
    """Gauss-Jordan with partial pivoting on the leading columns, which it drops.

    Their pivots go to the rows from `first` on.
    """
    numbers = jnp.arange(len(table))

    def clear(k: Array, table: Array) -> Array:
        column, place = table[:, k], first + k
        best = jnp.argmax(jnp.where(numbers >= place, jnp.abs(column), -1))
        pivot, displaced = _row(table, best) * (1 / column[best]), _row(table, place)
        table = lax.dynamic_update_index_in_dim(table, displaced, best, 0)

        def reduce(index: Array, table: Array) -> Array:
            reduced = _row(table, index) - table[index, k] * pivot
            return lax.dynamic_update_index_in_dim(table, reduced, index, 0)

        table = lax.fori_loop(0, len(table), reduce, table)
        return lax.dynamic_update_index_in_dim(table, pivot, place, 0)

    return lax.fori_loop(0, count, clear, table)[:, count:]


def _solved(table: Float[Array, "n n+k"]) -> Float[Array, "n k"]:
    half = len(table) // 2 * (len(table) >= _LEAST_SPLIT)  # Cleared columns need no more work.
    return _cleared(_cleared(table, 0, half) if half else table, half, len(table) - half)


def _reflected(k: Array, table: Array) -> Array:
    """Householder's reflection that clears column `k` below the diagonal."""
    numbers = jnp.arange(len(table))
    column = jnp.where(numbers >= k, table[:, k], 0)
    length = jnp.sqrt((column**2).sum())
    mirror = column + jnp.where(numbers == k, jnp.where(column[k] < 0, -length, length), 0)
    image = lax.fori_loop(
        0, len(table), lambda i, total: total + mirror[i] * _row(table, i), 0 * table[0]
    )
    image /= length * (length + jnp.abs(column[k]))

    def reflect(index: Array, table: Array) -> Array:
        moved = _row(table, index) - mirror[index] * image
        return lax.dynamic_update_index_in_dim(table, moved, index, 0)

    return lax.fori_loop(0, len(table), reflect, table)


def _advanced(relation: Array, interval: _Interval) -> tuple[Array, tuple[Array, Array]]:
    """`relation` ties the first start to this one. The result ties it to the next."""
    by_state, by_constants, by_end, by_next, link, nodes = interval
    size, width = by_state.shape[1], len(by_end)
    blocks = INTEGRATION[:, None, :, None] * jnp.swapaxes(by_state, 0, 1)
    sides = [
        np.eye(DEGREE * size) - blocks.reshape(DEGREE * size, -1),
        np.tile(np.eye(size), (DEGREE, 1)),
        (INTEGRATION[:, :, None, None] * by_constants).sum(axis=1).reshape(DEGREE * size, -1),
        nodes.reshape(-1, 1),
    ]
    responses = _solved(jnp.concatenate(sides, axis=1))
    ends = jnp.concatenate([responses[-size:], np.eye(width, width + 1)[size:]])
    through, zero = (by_end[:, :, None] * ends).sum(axis=1), np.zeros((width, width))
    scales = 1 / jnp.maximum(jnp.abs(by_end).max(axis=1), jnp.abs(by_next).max(axis=1))
    # The columns: this start, the first start, the next start, and the right side.
    old = [relation[:, width:-1], relation[:, :width], zero, relation[:, -1:]]
    new = [through[:, :-1], zero, by_next, link[:, None] - through[:, -1:]]
    table = jnp.concatenate([jnp.hstack(old), jnp.hstack(new) * scales[:, None]])
    table = lax.fori_loop(0, width, _reflected, table)
    return table[width:, width:], (responses, _solved(table[:width]))


def longest_row(by_state: tuple[int, ...], _: object, by_end: tuple[int, ...], *__: object) -> int:
    """Of the tables that arguments of these shapes lead to."""
    return max(DEGREE * by_state[2] + by_end[1], 3 * by_end[1]) + 1


def solve_streamed(*intervals: Array) -> tuple[Array, Array, Array]:
    """From the parts of `_Interval`, stacked: the starts, the nodes and the transitions."""
    size, width = intervals[0].shape[2], intervals[2].shape[1]
    same = jnp.asarray(np.hstack([np.eye(width), -np.eye(width), np.zeros((width, 1))]))
    relation, kept = lax.scan(_advanced, same, intervals)  # pyright: ignore[reportArgumentType]
    closing = jnp.hstack([relation[:, :width] + relation[:, width:-1], relation[:, -1:]])
    first = _solved(closing)[:, 0]

    def back(following: Array, own: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        responses, rule = own
        start = rule[:, -1] - (rule[:, :-1] * jnp.append(first, following)).sum(axis=1)
        nodes = (responses * jnp.append(start, 1.0)).sum(axis=1)
        return start, (start, nodes.reshape(DEGREE, size), responses[-size:, :size])

    starts, nodes, transitions = lax.scan(back, first, kept, reverse=True)[1]
    return starts, nodes, transitions
