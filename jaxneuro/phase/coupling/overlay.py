"""Two meshes on one circle, as pieces on which the curves of both are polynomials."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...numerics.curves import NODES, interpolate, share_of


class Span(NamedTuple):
    """Where each piece lies in one of the meshes."""

    interval: Int[Array, "*pieces"]
    """Counted on through all laps."""
    start: Float[Array, "*pieces"]
    width: Float[Array, "*pieces"]
    """These two are shares of that interval."""
    ends: Bool[Array, "*pieces"]
    """Whether the interval ends with it."""

    def pick(self, per_interval: Array) -> Array:
        return per_interval[self.interval % len(per_interval)]

    def at(self, values: Float[Array, "intervals nodes ..."], share: Array) -> Array:
        """A curve's value at a share of the piece."""
        return interpolate(values, self.interval % len(values), self.start + share * self.width)

    def at_nodes(
        self, values: Float[Array, "intervals nodes ..."], nodes: np.ndarray = NODES
    ) -> Float[Array, "pieces nodes ..."]:
        return Span(*(each[:, None] for each in self)).at(values, jnp.asarray(nodes))

    def split(self, parts: int) -> "Span":
        numbers = np.arange(parts)
        start = self.start[:, None] + self.width[:, None] * numbers / parts
        ends = self.ends[:, None] & (numbers == parts - 1)
        index, width = jnp.repeat(self.interval, parts), jnp.repeat(self.width, parts) / parts
        return Span(index, start.ravel(), width, ends.ravel())


class Overlay(NamedTuple):
    width: Float[Array, "*pieces"]
    own: Span
    other: Span

    def split(self, parts: int) -> "Overlay":
        if parts == 1:
            return self
        width = jnp.repeat(self.width, parts) / parts
        return Overlay(width, self.own.split(parts), self.other.split(parts))


def laps(edges: Float[Array, " edges"], count: int) -> Float[Array, " more"]:
    """The mesh that goes round `count` times between 0 and 1."""
    if count == 1:
        return edges
    return jnp.append(0.0, (edges[1:] + np.arange(count)[:, None]).ravel() / count)


def overlay(own: Float[Array, " edges"], other: Float[Array, " more"], shift: Array) -> Overlay:
    """The pieces in order from 0 to 1, when `other` is ahead by `shift`.

    Intervals are found by counting, so a piece of no width still lies between its two edges.
    """
    shift, count = shift % 1, len(other) - 1
    passed = (other[1:] <= shift).sum()
    moved = lax.dynamic_slice_in_dim(
        jnp.concatenate([other, other[1:] + 1, other[1:2] + 2]), passed, count + 2
    )
    moved -= shift
    ends = jnp.concatenate([moved[1:-1], own[1:]])
    order = jnp.argsort(jnp.append(lax.stop_gradient(ends[:-1]), jnp.inf), stable=True)
    stops, is_own = ends[order], order >= count
    starts = jnp.append(0.0, stops[:-1])
    index = jnp.cumsum(is_own) - is_own

    def span(edges: Array, index: Array, ends: Array) -> Span:
        low, width = edges[index], jnp.diff(edges)[index]
        return Span(index, share_of(starts - low, width), share_of(stops - starts, width), ends)

    theirs = span(moved, jnp.arange(len(order)) - index, ~is_own)
    theirs = theirs._replace(interval=(theirs.interval + passed) % count)
    return Overlay(stops - starts, span(own, index, is_own), theirs)
