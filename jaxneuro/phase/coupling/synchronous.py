"""The orbit of a synchronous network, and the growth of a mode that leaves it."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from ...core.abilities import HoldsOff
from ...core.types import Time
from ...numerics.collocation import Linearised, condense
from ...numerics.curves import NODES, at_nodes, interpolate
from ...numerics.eigenvalues import eigenvalues
from ..cycles.conserved import leaf_projector
from ..cycles.cycle import LimitCycle
from ..cycles.system import System
from .synaptic import Sender


class SelfCoupled(Sender):
    """A cell that receives `in_strength` times what it sends."""

    in_strength: Float[Array, ""]

    def added(self, post: Float[Array, " n"], pre: Float[Array, " n"]) -> Float[Array, " n"]:
        rates = self.couplings.onto(self.cell)(post, pre)
        if not self.cell.has(HoldsOff):
            return rates
        return rates.at[0].multiply(jnp.ravel(self.cell.openness(post[: self.cell.size]))[0])

    def drift(self, t: Time, y: Array) -> Array:
        return super().drift(t, y) + self.in_strength * self.added(y, y)


def model_of(cycle: LimitCycle) -> SelfCoupled:
    return cycle._system.autonomous.model  # pyright: ignore[reportReturnType]


def depends_on_order(cycle: LimitCycle) -> Bool[Array, ""]:
    """Whether an event changes at once what a cell sends, so that it matters who is first."""
    model, orbit = model_of(cycle), cycle._orbit
    before, after = orbit.values[:, -1], jnp.roll(orbit.values[:, 0], -1, axis=0)
    added = jax.vmap(model.added)
    jumps = jnp.stack([added(post, after) - added(post, before) for post in (before, after)])
    is_notable = jnp.abs(jumps) > 1e-7 * jnp.abs(added(before, jnp.roll(after, 7, axis=0))).max(0)
    is_sudden = (is_notable.any(axis=(0, 2)) & orbit.meets_guard(cycle._system)).any()
    if not model.couplings.can_kick:
        return is_sudden
    return is_sudden | (orbit.event.fired.any() & (model.couplings.kick() != 0))


def is_diffusive(cycle: LimitCycle) -> Bool[Array, ""]:
    """Whether cells that agree send each other nothing."""
    states, added = cycle._orbit.values[:, 2], jax.vmap(model_of(cycle).added)
    apart = jnp.abs(added(states, jnp.roll(states, len(states) // 3, axis=0))).max(axis=0)
    return (jnp.abs(added(states, states)) <= 1e-9 * apart).all()


@eqx.filter_jit  # Its uses in one program share a trace.
def log_multiplier(
    cycle: LimitCycle, sigma: Complex[Array, ""], parts: int | Array
) -> Complex[Array, ""]:
    """The leading one of dξ/dt = (J - sigma dG/dpre) ξ, with each interval in so many parts."""
    system, orbit, model = cycle._system, cycle._orbit, model_of(cycle)
    count, scale, size = len(orbit.share), orbit.scale, cycle._system.size

    def jacobians(y: Array, sides: Array) -> Array:
        own, sent = jax.jacfwd(system.drift)(y, sides), jax.jacfwd(model.added, 1)(y, y)
        return (own - sigma * sent) * scale / scale[:, None]

    def through(part: Array, maps: Array) -> Array:
        states = interpolate(orbit.values, jnp.arange(count)[:, None], (part + NODES[1:]) / parts)
        steps = at_nodes(jacobians, states, orbit.sides) * orbit.steps[:, None, None, None] / parts
        unlinked = jnp.zeros(())
        return condense(Linearised(steps, steps[..., :0], unlinked, unlinked)).transitions @ maps

    identity = jnp.eye(size, dtype=complex)
    maps = lax.fori_loop(0, parts, through, jnp.broadcast_to(identity, (count, size, size)))
    if system.has_events:
        maps = orbit.jumps(system, 1) @ maps

    def multiply(product: Array, step: Array) -> tuple[Array, Array]:
        product = step @ product
        norm = lax.stop_gradient(jnp.abs(product).max()) + 1e-300
        return product / norm, jnp.log(norm)

    own = model.cell.size
    first = identity.at[:own, :own].set(leaf_projector(System.of(model.cell), scale[:own]))
    monodromy, logarithms = lax.scan(multiply, first, maps)
    is_finite = jnp.isfinite(monodromy).all()
    values = eigenvalues(jnp.where(is_finite, monodromy, 0))
    leading = values[jnp.argmax(jnp.abs(values) + 1e-12 * values.imag)]
    return (jnp.log(leading) + logarithms.sum()) * jnp.where(is_finite, 1.0, jnp.nan)
