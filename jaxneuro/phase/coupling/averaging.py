"""The average of Z · coupling over a cycle, as a function of the sender's lead in phase.

Gauss quadrature runs between the edges of both meshes and the coupling's own switches, so jumps
cost no accuracy, and derivatives see them move.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...numerics.batches import over_values
from ...numerics.curves import Curve, interpolate, share_of
from ...numerics.zeros import moving_root
from ...programs import Switched, has_tracer
from ..calling import Packed, generic_direction

_AIMED_ERROR, LARGEST_ERROR = 1e-7, 1e-4
_POINTS, _MOST_POINTS = 5, 320
_MAX_CUTS = 4
_PROBED_LEADS = generic_direction(8) % 1


class Averaging(eqx.Module):
    """`coupling(y_post, y_pre)` gives the addition to the rates."""

    receiver: Curve
    z: Curve
    sender: Curve
    coupling: Packed[Callable[[Array, Array], Array]]
    kicks: Float[Array, " intervals"] | None
    """What the first variable gains, over the period, at the end of each sender's interval."""
    points: int = eqx.field(static=True, default=_POINTS)

    @eqx.filter_jit  # Its many uses in one program share a trace.
    def __call__(self, lead: Float[Array, ""]) -> Float[Array, ""]:
        lead = lead % 1
        edges = jnp.concatenate([self.z.edges, (self.sender.edges[:-1] - lead) % 1])
        edges = jnp.sort(edges)
        total = jax.vmap(self._piece, (0, 0, None))(edges[:-1], edges[1:], lead).sum()
        if self.kicks is not None:
            total += self.kicks @ self.z(self.sender.edges[1:] - lead)[:, 0]
        return total

    def _added(self, post: Array, pre: Array) -> Float[Array, " n"]:
        return self.coupling.unpack()(post, pre)

    def _piece(self, start: Array, stop: Array, lead: Array) -> Array:
        middle, width = (start + stop) / 2, stop - start
        own, own_share = self.z.locate(middle)
        other, other_share = self.sender.locate(middle + lead)

        def at(share: Array) -> tuple[Array, Array, Array]:
            offset = (share - 0.5) * width
            here = own, own_share + share_of(offset, self.z.widths[own])
            there = other, other_share + share_of(offset, self.sender.widths[other])
            z, post = interpolate(self.z.values, *here), interpolate(self.receiver.values, *here)
            return z, post, interpolate(self.sender.values, *there)

        def integrand(share: Array) -> Array:
            z, post, pre = at(share)
            return (z * self._added(post, pre)).sum()

        switched = Switched(self._added, self.receiver.values[0, 0], self.sender.values[0, 0])
        cuts = _cuts(lambda share: switched.levels(*at(share)[1:])[0], switched.count)
        nodes, weights = legendre.leggauss(self.points)
        lengths = jnp.diff(cuts)[:, None]
        values = jax.vmap(jax.vmap(integrand))(cuts[:-1, None] + lengths * (nodes + 1) / 2)
        return width * (values * lengths * weights / 2).sum()

    def with_points(self, points: int) -> "Averaging":
        return Averaging(self.receiver, self.z, self.sender, self.coupling, self.kicks, points)

    def error_and_size(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """How far a rule of one point fewer differs, as a share of the size of the average."""
        fixed, leads = lax.stop_gradient(self), jnp.asarray(_PROBED_LEADS)
        fine = over_values(fixed, leads)
        coarse = over_values(fixed.with_points(self.points - 1), leads)
        # Where the average cancels to nothing, rounding is all that is left of it.
        added = jax.vmap(fixed._added, (0, None))
        sizes = jax.vmap(added, (None, 0))(fixed.receiver.values[:, 2], fixed.sender(leads))
        floor = 1e-6 * jnp.abs(sizes * fixed.z.values[:, 2]).max()
        size = jnp.abs(fine).max()
        return jnp.abs(fine - coarse).max() / (size + floor + 1e-300), size


def _cuts(levels: Callable[[Array], Array], count: int) -> Float[Array, " cuts"]:
    """0, the shares of a piece at which levels change sign, and 1."""
    if not count:
        return jnp.array([0.0, 1.0])

    def cut(index: Array) -> Array:
        def level(share: Array) -> Array:
            return levels(share)[index]

        zero, one = jnp.zeros(()), jnp.ones(())
        flips = level(zero) * level(one) < 0
        return jnp.where(flips, moving_root(level, zero, one, flips, 1e-12), 1.0)

    inner = jnp.sort(jax.vmap(cut)(jnp.arange(count)))[:_MAX_CUTS]
    return jnp.concatenate([jnp.zeros(1), inner, jnp.ones(1)])


class _HasError(Protocol):
    @property
    def error(self) -> Float[Array, "*members"]: ...


_Result = TypeVar("_Result", bound=_HasError)


def with_enough_points(build: Callable[[int], _Result]) -> _Result:
    """`build(points)`, with more points in a plain call until its `error` is small."""
    points = _POINTS
    while True:
        result = build(points)
        if has_tracer(result.error) or points >= _MOST_POINTS:
            return result
        if not (np.asarray(result.error) > _AIMED_ERROR).any():
            return result
        points *= 4
