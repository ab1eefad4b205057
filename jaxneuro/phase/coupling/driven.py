"""The periodic state of a synapse that a given cycle of voltage drives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...core.synapse import Synapse
from ...numerics.curves import DEGREE, INTEGRATION, Curve, at_nodes

_ROUNDS, _SETTLED_WITHIN = 8, 1e-8


class Driven(NamedTuple):
    states: Float[Array, "intervals nodes k"]
    has_settled: Bool[Array, ""]


def driven(synapse: Synapse, voltage: Curve, period: Float[Array, ""]) -> Driven:
    """By Newton's method on Radau collocation, on the voltage's mesh. Phase 0 is a spike."""
    size, steps = len(synapse.variables), voltage.widths * period
    eye = jnp.eye(size)

    def rates(point: Array) -> Array:
        return jnp.asarray(synapse.drift(0.0, point[1:], point[0]), float).reshape(size)

    def spiked(s: Array) -> Array:
        return jnp.asarray(synapse.on_spike(s), float).reshape(size)

    def across(step: Array, slopes: Array, offsets: Array) -> Float[Array, "nodes k k+1"]:
        """The affine maps from an interval's start to its nodes."""
        coupled = step * jnp.einsum("ij,jab->iajb", INTEGRATION, slopes).reshape(DEGREE * size, -1)
        known = jnp.column_stack(
            [jnp.tile(eye, (DEGREE, 1)), step * (INTEGRATION @ offsets).ravel()]
        )
        maps = jnp.linalg.solve(jnp.eye(DEGREE * size) - coupled, known).reshape(DEGREE, size, -1)
        return jnp.concatenate([jnp.eye(size, size + 1)[None], maps])

    def improved(states: Array, _: None) -> tuple[Array, Array]:
        points = jnp.concatenate([voltage.values[..., None], states], axis=-1)[:, 1:]
        slopes = at_nodes(jax.jacfwd(rates), points)[..., 1:]
        offsets = at_nodes(rates, points) - jnp.einsum("ijab,ijb->ija", slopes, states[:, 1:])
        maps = jax.vmap(across)(steps, slopes, offsets)

        def follow(so_far: Array, own: Array) -> tuple[Array, Array]:
            composed = own @ jnp.vstack([so_far, np.eye(size + 1)[-1]])
            return composed[-1], composed

        whole, composed = lax.scan(follow, jnp.eye(size, size + 1), maps)
        end = states[-1, -1]
        jump = jax.jacfwd(spiked)(end)
        start = jnp.linalg.solve(
            eye - jump @ whole[:, :-1], spiked(end) + jump @ (whole[:, -1] - end)
        )
        better = composed @ jnp.append(start, 1.0)
        return better, jnp.abs(better - states).max()

    first = jnp.broadcast_to(synapse.initial_state(), (*voltage.values.shape, size)).astype(float)
    states, changes = lax.scan(improved, first, length=_ROUNDS)
    return Driven(states, changes[-1] <= _SETTLED_WITHIN * jnp.abs(states).max())
