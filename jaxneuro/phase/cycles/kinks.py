"""Cycles that have no linearisation, because it matters which of two coinciding events is first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .floquet import transitions_of, transverse_monodromy
from .orbit import Orbit
from .saltation import in_both_orders
from .system import Event, System

_NOTABLE = 1e-4


class Kinks(NamedTuple):
    in_phase: Bool[Array, "*members"]
    """Advancing one cell does not do the opposite of delaying it, so there is no Z."""
    in_multipliers: Bool[Array, "*members"]
    """How fast the cells draw together depends on which leads. In a symmetric pair it does not."""


def kinks(system: System, orbit: Orbit) -> Kinks:
    scale = orbit.scale

    def saltations(y: Array, event: Event, sides: tuple[Array, Array]) -> Array:
        def jump(offset: Array) -> Array:
            return in_both_orders(system, y, offset * scale, event, sides, order=1) / scale

        return jax.jacfwd(jump)(jnp.zeros_like(y))

    both = jax.vmap(saltations, out_axes=1)(orbit.values[:, -1], orbit.event, orbit.sides_at_ends)
    differ = jnp.abs(both[0] - both[1]).max() > _NOTABLE * jnp.abs(both).max()
    transitions = transitions_of(system, orbit)

    def power_sums(jumps: Array) -> Array:
        matrix = transverse_monodromy(system, orbit, transitions, jumps)
        return jnp.stack([jnp.trace(jnp.linalg.matrix_power(matrix, k)) for k in (1, 2, 3)])

    sums = jax.vmap(power_sums)(jnp.concatenate([both, both.mean(axis=0, keepdims=True)]))
    return Kinks(differ, differ & (jnp.ptp(sums, axis=0).max() > _NOTABLE))
