"""The average of Z · coupling over a cycle, as a function of the sender's lead in phase.

Gauss quadrature runs between the edges of both meshes and the coupling's own switches, so jumps
cost no accuracy, and derivatives see them move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...core.arguments import two, whole_number
from ...core.errors import InputError
from ...core.types import NumericArray
from ...numerics.curves import Curve
from ...numerics.zeros import moving_root
from ...programs import Switched
from ..calling import Packed
from .overlay import Overlay, laps, overlay

_MAX_CUTS, _MAX_EVENTS, _MAX_RATIO = 4, 16, 16


class Average(NamedTuple):
    value: Float[Array, "..."]
    size: Float[Array, "..."]
    """The same of the terms' absolute values."""


def checked_ratio(ratio: tuple[int, int]) -> tuple[int, int]:
    """In lowest terms."""
    if np.ndim(ratio) != 1:
        raise InputError(f"ratio must be a pair, (m, n); got {ratio!r}")
    m, n = (
        whole_number("each part of ratio", part, 1, _MAX_RATIO)
        for part in two("ratio", ratio, "(m, n)")
    )
    return m // math.gcd(m, n), n // math.gcd(m, n)


def gauss_rule(points: int, unused: int = 0) -> Float[np.ndarray, "2 points"]:
    """Nodes and weights on (0, 1). With `unused` points it is coarser, but has the same shape."""
    nodes, weights = legendre.leggauss(points - unused)
    return np.stack([np.pad(nodes, (0, unused)) + 1, np.pad(weights, (0, unused))]) / 2


class Averaging(eqx.Module):
    """`coupling(y_post, y_pre)` gives the addition to the rates.

    The receiver makes m cycles while the sender makes n. The lead is m times the sender's phase
    minus n times the receiver's.
    """

    receiver: Curve
    z: Curve
    sender: Curve
    coupling: Packed[Callable[[Array, Array], Array]]
    rule: NumericArray
    ratio: tuple[int, int] = eqx.field(static=True)
    kicks: Float[Array, " intervals"] | None = None
    """What the first variable gains, over the period, at the end of each sender's interval."""
    lag: Float[Array, ""] | None = None
    """What a delay takes from the lead."""

    @eqx.filter_jit  # Its many uses in one program share a trace.
    def __call__(self, lead: Float[Array, ""]) -> Average:
        parts = jax.vmap(self._piece)(self.mesh(lead))
        total = Average(parts.value.sum(), parts.size.sum())
        if self.kicks is None:
            return total
        own, other = self.ratio
        places = (laps(self.sender.edges, other)[1:] - self.shift(lead)) * own
        gains = jnp.tile(self.kicks, other) * self.z(places)[:, 0] / own
        return Average(total.value + gains.sum(), total.size + jnp.abs(gains).sum())

    def shift(self, lead: Array) -> Float[Array, ""]:
        """How far the sender is seen ahead, as a share of the time in which both come round."""
        return (lead if self.lag is None else lead - self.lag) / np.prod(self.ratio) % 1

    def mesh(self, lead: Array) -> Overlay:
        own, other = self.ratio
        return overlay(laps(self.z.edges, own), laps(self.sender.edges, other), self.shift(lead))

    def added(self, post: Array, pre: Array) -> Float[Array, " n"]:
        return self.coupling.unpack()(post, pre)

    @property
    def switched(self) -> Switched:
        ends = (jnp.zeros(each.values.shape[-1]) for each in (self.receiver, self.sender))
        return Switched(self.added, *ends)

    def _piece(self, piece: Overlay) -> Average:
        def states(share: Array) -> tuple[Array, Array]:
            post = piece.own.at(self.receiver.values, share)
            return post, piece.other.at(self.sender.values, share)

        def terms(share: Array) -> Array:
            return piece.own.at(self.z.values, share) * self.added(*states(share))

        nodes, weights = jnp.asarray(self.rule)
        if (switched := self.switched).count:
            cuts = _cuts(lambda share: switched.levels(*states(share))[0], switched.count)
            lengths = jnp.diff(cuts)[:, None]
            nodes, weights = (
                (cuts[:-1, None] + lengths * nodes).ravel(),
                (lengths * weights).ravel(),
            )
        values = jax.vmap(terms)(nodes) * (piece.width * weights)[:, None]
        return Average(values.sum(), jnp.abs(jax.lax.stop_gradient(values)).sum())

    def jumps(self) -> Float[Array, " jumps"]:
        """The leads at which a delta spike meets a jump of Z, padded with NaN."""
        if self.kicks is None:
            return jnp.zeros(0)
        z = self.z.values[..., 0]
        is_step = jnp.abs(z[:, -1] - jnp.roll(z[:, 0], -1)) > 1e-6 * jnp.abs(z).max()

        def flagged(edges: Array, flags: Array) -> Array:
            [places] = jnp.nonzero(flags, size=_MAX_EVENTS, fill_value=-1)
            return jnp.where(places < 0, jnp.nan, edges[places + 1])

        spikes, steps = flagged(self.sender.edges, self.kicks != 0), flagged(self.z.edges, is_step)
        leads = (self.ratio[0] * spikes[:, None] - self.ratio[1] * steps).ravel()
        return leads if self.lag is None else leads + self.lag


def _cuts(levels: Callable[[Array], Array], count: int) -> Float[Array, " cuts"]:
    """0, the shares of a piece at which levels change sign, and 1."""

    def cut(index: Array) -> Array:
        def level(share: Array) -> Array:
            return levels(share)[index]

        zero, one = jnp.zeros(()), jnp.ones(())
        flips = level(zero) * level(one) < 0
        return jnp.where(flips, moving_root(level, zero, one, flips, 1e-12), 1.0)

    inner = jnp.sort(jax.vmap(cut)(jnp.arange(count)))[:_MAX_CUTS]
    return jnp.concatenate([jnp.zeros(1), inner, jnp.ones(1)])
