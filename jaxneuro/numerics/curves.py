"""Piecewise polynomials on the nodes of Radau collocation, and meshes that suit them."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import legendre

DEGREE = 5
NODES = np.append(0.0, (np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real) + 1) / 2)
"""An interval's start, then the Radau IIA nodes, the last of which is its end."""
NODES[-1] = 1.0
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))
_POWERS = np.arange(1, DEGREE + 1)
INTEGRATION = (NODES[1:, None] ** _POWERS / _POWERS) @ np.linalg.inv(
    NODES[1:, None] ** (_POWERS - 1)
)
"""From the rates at the Radau nodes to their integrals up to each. The last row is a quadrature."""
_TO_POWERS = np.linalg.inv(np.vander(NODES - 0.5))
_MIRROR = np.vander(0.5 - NODES) @ _TO_POWERS

_LEAST_INTERVALS_PER_SEGMENT = 2
EVEN_SHARE = 0.15


def namespace(*arrays: object) -> ModuleType:
    """NumPy if these are all on the host, where nothing need be compiled."""
    return np if all(isinstance(x, np.ndarray | np.generic | float) for x in arrays) else jnp


def mirrored(values: Float[Array, "intervals nodes ..."]) -> Float[Array, "intervals nodes ..."]:
    """The same polynomials, run backwards."""
    return namespace(values).einsum("jk,ik...->ij...", _MIRROR, values[::-1])


def interpolate(
    values: Float[Array, "intervals nodes ..."], index: Array, fraction: Array
) -> Array:
    xp = namespace(values, index, fraction)
    powers = xp.einsum("jk,ik...->ji...", _TO_POWERS, values)[:, index]
    centred = xp.reshape(fraction - 0.5, xp.shape(fraction) + (1,) * (values.ndim - 2))
    return functools.reduce(lambda total, term: total * centred + term, powers)


class Curve(eqx.Module):
    """A function of phase with period 1. At a jump it has the value just after."""

    edges: Float[Array, " intervals+1"]
    values: Float[Array, "intervals nodes ..."]

    @property
    def widths(self) -> Float[Array, " intervals"]:
        return namespace(self.edges).diff(self.edges)

    def locate(self, phase: Array) -> tuple[Int[Array, "..."], Float[Array, "..."]]:
        """The interval of each phase, and how far into it."""
        phase, xp = phase % 1, namespace(self.edges, phase)
        edges = xp.asarray(self.edges)
        index = xp.searchsorted(constant(edges[1:-1]), phase, side="right")
        return index, share_of(phase - edges[index], xp.diff(edges)[index])

    def __call__(self, phase: Array) -> Array:
        return interpolate(self.values, *self.locate(phase))


def clock() -> Curve:
    """The phase itself, as the one variable of a cycle."""
    edges = np.linspace(0, 1, 33)
    return Curve(jnp.asarray(edges), jnp.asarray(nodes_between(edges)[..., None]))


def share_of(part: Array, whole: Array) -> Array:
    """`part / whole`, and 0 where the whole is empty."""
    xp = namespace(part, whole)
    return xp.where(whole > 0, part, 0) / xp.where(whole > 0, whole, 1)


def constant(array: Array) -> Array:
    """Without derivatives. An array on the host stays there."""
    return array if namespace(array) is np else lax.stop_gradient(array)


def integral(steps: Float[Array, " intervals"], at_nodes: Float[Array, "intervals nodes"]) -> Array:
    return (steps * (at_nodes[:, 1:] @ INTEGRATION[-1])).sum()


def roughness(values: Float[Array, "intervals nodes n"]) -> Float[Array, " intervals"]:
    """Each interval's highest Legendre coefficient, which scales as its width to the `DEGREE`."""
    return abs(namespace(values).einsum("k,ikn->in", _TO_LEGENDRE[-1], values)).max(axis=1)


def error_estimate(values: Float[Array, "intervals nodes n"]) -> Float[Array, ""]:
    """The first coefficient left out, if they fall geometrically. Values must be of size 1."""
    return roughness(values).max() ** (1 + 1 / DEGREE)


def needed_intervals(rough: Float[Array, " intervals"]) -> Float[Array, " intervals"]:
    """In proportion, how many intervals each one should become for errors to be equal."""
    xp = namespace(rough)
    wanted = xp.nan_to_num(rough, nan=1.0, posinf=1.0) ** (1 / DEGREE) + 1e-6
    return (2 * wanted + xp.roll(wanted, 1) + xp.roll(wanted, -1)) / 4


class Regridded(NamedTuple):
    steps: Float[Array, " new"]
    duration: Float[Array, " new"]
    """Of the segment, between two events, that each interval belongs to."""
    values: Float[Array, "new nodes n"]
    source: Int[Array, " new"]
    """The old interval in which each ends."""
    ends_segment: Bool[Array, " new"]


def regrid(
    steps: Float[Array, " old"],
    weights: Float[Array, " old"],
    ends_segment: Bool[Array, " old"],
    evaluate: Callable[[Array, Array], Array],
    count: int,
) -> Regridded:
    """`count` intervals with equal shares of the weights, and an edge at each segment's end.

    `evaluate(old interval, fraction)` gives the values. Old intervals of weight 0 may follow.
    """
    weights = (1 - EVEN_SHARE) * weights / weights.sum() + EVEN_SHARE * steps / steps.sum()
    sums = jnp.cumsum(jnp.stack([steps, weights, ends_segment]), axis=1)
    times, weight, rank = jnp.pad(sums, ((0, 0), (1, 0)))
    is_fixed = jnp.append(True, ends_segment)
    spare = count - _LEAST_INTERVALS_PER_SEGMENT * rank[-1]
    fixed_place = jnp.round(weight / weight[-1] * spare) + _LEAST_INTERVALS_PER_SEGMENT * rank
    last, following = _neighbours(is_fixed)
    along = share_of(weight - weight[last], weight[following] - weight[last])
    places = fixed_place[last] + along * (fixed_place[following] - fixed_place[last])

    wanted = jnp.arange(1.0, count + 1)
    source = jnp.clip(jnp.searchsorted(places, wanted, side="left") - 1, 0, len(steps) - 1)
    overshoot = share_of(places[source + 1] - wanted, places[source + 1] - places[source])
    edges = jnp.append(0.0, times[source + 1] - overshoot * steps[source])
    at = edges[:-1, None] + jnp.diff(edges)[:, None] * NODES
    first, beyond = last[source], following[source + 1]
    index = jnp.searchsorted(times, at, side="right") - 1
    index = jnp.clip(index, first[:, None], source[:, None])
    values = evaluate(index, jnp.clip(share_of(at - times[index], steps[index]), 0, 1))
    ends = is_fixed[source + 1] & (places[source + 1] == wanted)
    return Regridded(jnp.diff(edges), times[beyond] - times[first], values, source, ends)


def _neighbours(flags: Bool[Array, " edges"]) -> tuple[Array, Array]:
    """For each edge, the nearest flagged one at or before it, and at or after it."""
    numbers = jnp.arange(len(flags))
    last = lax.cummax(jnp.where(flags, numbers, 0))
    following = lax.cummin(jnp.where(flags, numbers, len(flags)), reverse=True)
    return last, jnp.where(following < len(flags), following, last)


def at_nodes(function: Callable[..., Array], values: Array, *per_interval: Array) -> Array:
    """`function(value, *interval's arguments)` at every node."""
    return jax.vmap(lambda row, *own: jax.vmap(lambda y: function(y, *own))(row))(
        values, *per_interval
    )


def nodes_between(edges: Float[np.ndarray, " intervals+1"]) -> Float[np.ndarray, "intervals nodes"]:
    """The phases at which a `Curve` with these edges has its values."""
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES
