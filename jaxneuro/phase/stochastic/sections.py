"""The variance of the time between crossings of a section that need be no isochron.

Over one period a deviation d becomes M d + ξ, and it brings the crossing forward by a · d. So the
interval varies as a · (M - 1) d + a · ξ, with d distributed as the stationary deviation.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ...numerics.curves import DEGREE, INTEGRATION, NODES, at_nodes, interpolate
from ...numerics.linear import inverse
from ..calling import OneNumber, UserFunction
from ..cycles.cycle import LimitCycle
from ..cycles.system import System
from ..responses.curves import response_curve

_NEWTON_STEPS = 8


class Level(eqx.Module):
    """A function of the state, one variable less a value, or by default the reset's threshold."""

    function: UserFunction[OneNumber] | None = None
    index: int | None = None
    value: Float[Array, ""] | None = None

    def __call__(self, system: System, y: Array) -> Float[Array, ""]:
        if self.function is not None:
            return self.function(y)
        if self.index is None or self.value is None:
            return system.thresholds(y).max()
        return system.wrapped(y - self.value)[self.index]


def _crossing(cycle: LimitCycle, level: Level) -> tuple[Array, Array, Bool[Array, ""]]:
    """The interval and the share of it where the level rises through zero; whether just once."""
    system, values = cycle._system, cycle._orbit.values
    levels = lax.stop_gradient(at_nodes(lambda y: level(system, y), values))
    below = levels < -1e-9 * jnp.ptp(levels)  # A reset's level only just reaches zero.
    rises = below[:, :-1] & ~below[:, 1:]
    index, node = jnp.divmod(jnp.argmax(rises), DEGREE)

    def improve(_: Array, share: Array) -> Array:
        along = lambda s: level(system, interpolate(values, index, s))  # noqa: E731
        value, slope = jax.jvp(along, (share,), (jnp.ones(()),))
        return share - value / slope

    share = lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.asarray(NODES)[node + 1])
    return index, share, (rises.sum() == 1) & (jnp.abs(share - 0.5) < 0.501)


def _radau(matrices: Array, sources: Array, start: Array) -> Array:
    """One step of dx = matrix x + source, both given at the nodes and times the step."""
    size = len(start)
    blocks = INTEGRATION[:, None, :, None] * jnp.swapaxes(matrices, 0, 1)
    right = start + jnp.tensordot(INTEGRATION, sources, 1)
    system = jnp.eye(DEGREE * size) - blocks.reshape(DEGREE * size, -1)
    return (inverse(system)[-size:] @ right.reshape(DEGREE * size, -1)).reshape(start.shape)


def section_variance(cycle: LimitCycle, level: Level) -> tuple[Array, Bool[Array, ""]]:
    system, orbit = cycle._system, cycle._orbit
    scale, count, identity = orbit.scale, len(orbit.share), jnp.eye(system.size)
    first, share, crosses_once = _crossing(cycle, level)
    jumps = orbit.jumps(system, 1)

    def through(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        index = (first + number) % count
        start, stop = jnp.where(number == 0, share, 0), jnp.where(number == count, share, 1)
        states = interpolate(orbit.values, index, start + (stop - start) * NODES[1:])
        step = (stop - start) * orbit.steps[index]
        slopes = jax.vmap(jax.jacfwd(system.drift), (0, None))(states, orbit.sides[index])
        slopes *= step * scale / scale[:, None]
        noise = jax.vmap(lambda y: system.autonomous.diffusion(jnp.zeros(()), y))(states)
        noise /= scale[:, None]
        lyapunov = jax.vmap(lambda j: jnp.kron(j, identity) + jnp.kron(identity, j))(slopes)
        sources = step * (noise @ noise.mT).reshape(DEGREE, -1)
        transition = _radau(slopes, jnp.zeros_like(slopes), state[0])
        covariance = _radau(lyapunov, sources, state[1].ravel()).reshape(identity.shape)
        jump = jnp.where(number == count, identity, jumps[index])
        return (jump @ transition, jump @ covariance @ jump.T), None

    (monodromy, gained), _ = lax.scan(through, (identity, 0 * identity), jnp.arange(count + 1))
    y = interpolate(orbit.values, first, share)
    z = interpolate(response_curve(cycle).values, first, share) * scale
    rate = system.drift(y, orbit.sides[first]) / scale
    across = identity - jnp.outer(rate, z) / (z @ rate)
    decay = across @ monodromy
    memory = inverse(jnp.eye(identity.size) - jnp.kron(decay, decay))
    stationary = (memory @ (across @ gained @ across.T).ravel()).reshape(identity.shape)
    normal = jax.grad(lambda point: level(system, point))(y) * scale
    advance = normal / (normal @ rate)
    carried = advance @ (monodromy - identity)
    return advance @ gained @ advance + carried @ stationary @ carried, crosses_once
