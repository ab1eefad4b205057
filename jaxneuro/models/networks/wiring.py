"""Summing over a graph's edges in the way that suits its shape, at a cost linear in the edges."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ...core.types import NumericArray
from .routes import Routes

Pre = TypeVar("Pre")
Post = TypeVar("Post")
Tree = TypeVar("Tree")

# A table of edges may be this many times as large as their number before a plain list is cheaper.
_MAX_PADDING = 2.5
_MAX_SHIFTS = 24
_MAX_EDGES_FOR_SPIKES = 50_000


class _Table(NamedTuple):
    """Edges in rows, with one column for each postsynaptic cell."""

    edges: np.ndarray
    """The number of the edge in each place, or -1."""
    shifts: tuple[int, ...] | None = None
    """Where a whole row's presynaptic cells lie at one offset, so that a slice fetches them."""
    sources: np.ndarray | None = None
    """Otherwise each place's presynaptic cell. With neither, row i holds cell i's edges."""


class Listed(NamedTuple):
    """A graph's edges as arrays, which may differ between the members of a sweep."""

    pre: Int[NumericArray, " edges"]
    post: Int[NumericArray, " edges"]
    outgoing: Routes

    @property
    def size(self) -> int:
        return self.outgoing.starts.shape[-1] - 1

    def total(self, along: Callable[[Pre, Post], Tree], pre: Pre, post: Post, weights: Any) -> Tree:
        return summed_by_edge(self, along, _rows(pre, self.pre), post, weights)


class Wiring:
    """A graph's edges as a constant of the program. Equal graphs share compiled code."""

    def __init__(self, pre: np.ndarray, post: np.ndarray, size: int) -> None:
        self.pre, self.post, self.size = pre, post, size
        pre.flags.writeable = post.flags.writeable = False
        self._digest = size, *(hashlib.sha256(each.data).digest() for each in (pre, post))

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and self._digest == other._digest

    def __repr__(self) -> str:
        return f"<{self.size} cells, {len(self.pre)} edges>"

    def __reduce__(self) -> tuple[type["Wiring"], tuple[np.ndarray, np.ndarray, int]]:
        return Wiring, (self.pre, self.post, self.size)  # A worker makes its own tables.

    @functools.cached_property
    def outgoing(self) -> Routes:
        return Routes.of(self.pre, self.post, self.size)

    @functools.cached_property
    def incoming(self) -> Routes:
        return Routes.of(self.post, self.pre, self.size)

    @functools.cached_property
    def _table(self) -> _Table | None:
        def filled(rows: np.ndarray) -> np.ndarray | None:
            count = int(rows.max()) + 1
            if count * self.size > _MAX_PADDING * len(rows):
                return None
            edges = np.full((count, self.size), -1, np.int32)
            edges[rows, self.post] = np.arange(len(rows))
            return edges if (edges >= 0).sum() == len(rows) else None  # else an edge repeats

        shifts, rows = np.unique((self.pre - self.post) % self.size, return_inverse=True)
        if len(shifts) <= _MAX_SHIFTS and (edges := filled(rows)) is not None:
            return _Table(edges, shifts=tuple(shifts.tolist()))
        if (edges := filled(self.pre)) is not None and len(edges) == self.size:
            return _Table(edges)
        order = np.argsort(self.post, kind="stable")
        rows[order] = np.arange(len(order)) - np.searchsorted(self.post[order], self.post[order])
        if (edges := filled(rows)) is not None:
            return _Table(edges, sources=self.pre[edges])
        return None

    def total(self, along: Callable[[Pre, Post], Tree], pre: Pre, post: Post, weights: Any) -> Tree:
        """For each cell, the sum over the edges that end on it of `weight * along(pre, post)`.

        `pre` and `post` are pytrees of arrays with a row for each cell; `along` is for one edge.
        """
        on_edges = jax.vmap(along, axis_size=self.size)
        if not len(self.pre):
            return jax.tree.map(jnp.zeros_like, on_edges(pre, post))
        table = self._table
        if table is None:
            return summed_by_edge(self, along, _rows(pre, self.pre), post, weights)
        if table.shifts is not None:
            twice = jax.tree.map(lambda x: jnp.concatenate([x, x]), pre)
            terms = [
                _weighted(on_edges(_window(twice, shift, self.size), post), edges, weights)
                for shift, edges in zip(table.shifts, table.edges, strict=True)
            ]
            sums = jax.tree.map(lambda *each: sum(each[1:], each[0]), *terms)
        else:
            if table.sources is None:
                on_row = jax.vmap(along, (None, 0), axis_size=self.size)
            else:
                on_row, pre = on_edges, _rows(pre, table.sources)
            terms = jax.vmap(on_row, (0, None), axis_size=len(table.edges))(pre, post)
            sums = jax.tree.map(lambda x: x.sum(axis=0), _weighted(terms, table.edges, weights))
        return sums if jnp.ndim(weights) else jax.tree.map(lambda x: weights * x, sums)


Links = Wiring | Listed


def summed_by_edge(
    links: Links, along: Callable[[Pre, Post], Tree], sent: Pre, post: Post, weights: Any
) -> Tree:
    """Like `Wiring.total`, where `sent` has a row for each edge."""
    terms = jax.vmap(along, axis_size=len(links.pre))(sent, _rows(post, links.post))
    return jax.tree.map(lambda x: jax.ops.segment_sum(weights * x, links.post, links.size), terms)


def total_for_spikes(
    links: Links, along: Callable[[Pre, Post], Tree], pre: Pre, post: Post, weights: Any
) -> Tree:
    """`links.total` for a sum that is rarely needed, so that a large graph makes no table."""
    if len(links.pre) <= _MAX_EDGES_FOR_SPIKES:
        return links.total(along, pre, post, weights)
    return summed_by_edge(links, along, _rows(pre, links.pre), post, weights)


def _rows(tree: Tree, cells: NumericArray) -> Tree:
    mode = "promise_in_bounds" if isinstance(cells, np.ndarray) else "clip"
    return jax.tree.map(lambda x: jnp.asarray(x).at[cells].get(mode=mode), tree)


def _window(tree: Tree, start: int, length: int) -> Tree:
    return jax.tree.map(lambda x: x[start : start + length], tree)


def _weighted(terms: Tree, edges: np.ndarray, weights: Any) -> Tree:
    """Zero where the table is empty, and times each edge's weight if they have their own."""
    if jnp.ndim(weights):
        first = int(edges.flat[0])
        if first >= 0 and (edges.ravel() == np.arange(first, first + edges.size)).all():
            own = weights[first : first + edges.size].reshape(edges.shape)
        else:
            own = _rows(weights, np.maximum(edges, 0))
        terms = jax.tree.map(lambda x: own * x, terms)
    return (
        terms if (edges >= 0).all() else jax.tree.map(lambda x: jnp.where(edges < 0, 0, x), terms)
    )
