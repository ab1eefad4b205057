"""A graph's edges cell by cell, and going along one cell's at a cost linear in their number."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from ...core.types import NumericArray
from ...numerics.batches import item
from ...programs import any_in_batch

Carry = TypeVar("Carry")

WIDEST = 64
"""Edges are taken up to so many at a time, so the lists end with as many spare places."""


class Routes(NamedTuple):
    """Cell i has the places from `starts[i]` to `starts[i + 1]`."""

    starts: Int[NumericArray, " cells+1"]
    ends: UInt32[NumericArray, " places"]
    """The cell at each edge's other end."""
    edges: Int[NumericArray, " places"] | None
    """Each place's edge; None if they are in order."""

    @classmethod
    def of(cls, near: np.ndarray, far: np.ndarray, size: int) -> "Routes":
        starts = np.zeros(size + 1, np.int32)
        order = None
        if (near[1:] < near[:-1]).any():
            order = np.argsort(near, kind="stable").astype(np.int32)
            near, far = near[order], far[order]
        starts[1:] = np.searchsorted(near, np.arange(1, size + 1, dtype=near.dtype))
        found = cls(starts, spared(far).view(np.uint32), None if order is None else spared(order))
        for array in jax.tree.leaves(found):
            array.flags.writeable = False
        return found

    def span(self, cell: Array) -> tuple[Array, Array]:
        return item(self.starts, cell), item(self.starts, cell + 1)

    @property
    def width(self) -> int:
        """How many edges to take at a time, so that few places are wasted."""
        mean = (len(self.ends) - WIDEST) // (len(self.starts) - 1)
        return WIDEST if mean >= 8 * WIDEST else 8 if mean >= 16 else 2


class Batch(NamedTuple):
    """Some edges in a row."""

    edges: Int[Array, " width"]
    ends: UInt32[Array, " width"]
    is_real: Bool[Array, " width"]


def spared(values: NumericArray) -> NumericArray:
    return (np if isinstance(values, np.ndarray) else jnp).pad(values, (0, WIDEST))


def along(
    routes: Routes,
    span: tuple[Array, Array],
    visit: Callable[[Carry, Batch], tuple[Carry, Array | None]],
    carry: Carry,
    width: int | None = None,
) -> tuple[Array, Carry]:
    """Visit the places of the span, and return the first that was not taken.

    `visit` may say how many of a batch it took; fewer than all end the walk. Members side by side
    go on until the last is done, so it must change nothing for an edge that is not real.
    """
    (start, stop), width = span, width or routes.width

    def window(values: NumericArray, cursor: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(values, cursor, width, allow_negative_indices=False)

    def take(loop: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
        cursor, limit, carry = loop
        places = cursor + jnp.arange(width, dtype=cursor.dtype)
        edges = places if routes.edges is None else window(routes.edges, cursor)
        carry, taken = visit(carry, Batch(edges, window(routes.ends, cursor), places < limit))
        if taken is None:
            return jnp.minimum(cursor + width, limit), limit, carry
        cursor = cursor + taken.astype(cursor.dtype)
        return cursor, jnp.where(taken < width, cursor, limit), carry

    cursor, _, carry = jax.lax.while_loop(
        lambda loop: any_in_batch(loop[0] < loop[1]), take, (start, stop, carry)
    )
    return cursor, carry


def for_each(
    listed: tuple[Int[Array, " cells"], Array],
    visit: Callable[[Carry, Array, Array], Carry],
    carry: Carry,
) -> Carry:
    """`visit(carry, cell, is_real)` for the first so many of the listed cells."""
    cells, count = listed
    return jax.lax.while_loop(
        lambda loop: any_in_batch(loop[0] < count),
        lambda loop: (loop[0] + 1, visit(loop[1], item(cells, loop[0]), loop[0] < count)),
        (jnp.zeros((), count.dtype), carry),
    )[1]
