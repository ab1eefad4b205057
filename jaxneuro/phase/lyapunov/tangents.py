"""An orthonormal frame of perturbations, carried through one step or one event."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...core.types import State
from ...stepping.solvers.stride import rodas5
from ..cycles.saltation import across, in_both_orders
from ..cycles.system import System
from ..cycles.walk import Step

Vectors = Float[Array, "orders count n"]
"""One frame, or two where events can coincide: for the guards' order, and for its reverse."""
_COLLAPSED = 1e-12
_MOST_UNROLLED = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# Simpson's rule less Gauss's. They differ by the error of the first.
_SHARES = np.array([0, (1 + _NODES[0]) / 2, 0.5, (1 + _NODES[2]) / 2, 1])
_DIFFERENCE = np.array([1, 0, 4, 0, 1]) / 6 - np.pad(_WEIGHTS, 1) / 2


class Frame(NamedTuple):
    vectors: Vectors
    growth: Float[Array, "orders count"]
    """The logarithm of each one's stretch, beyond the span of those before it."""
    error: Float[Array, "orders count"]
    """As a share of that stretch."""
    collapsed: Bool[Array, "orders count"]


def orthonormal(vectors: Vectors, errors: Vectors, spares: Vectors | None = None) -> Frame:
    """By Gram and Schmidt. With `spares`, one that has no direction left is replaced."""

    def one_frame(vectors: Array, errors: Array, spares: Array | None) -> Frame:
        least = _COLLAPSED * jnp.maximum(jnp.abs(vectors).max(), 1)

        def beside(done: Array, vector: Array) -> Array:
            if len(done) == 1:
                return vector
            return vector - ((done * vector).sum(axis=1)[:, None] * done).sum(axis=0)

        def add(
            done: Array, row: tuple[Array, Array, Array, Array | None]
        ) -> tuple[Array, tuple[Array, ...]]:
            number, vector, error, spare = row
            vector = beside(done, vector)
            size = jnp.linalg.norm(vector)
            collapsed = (size < least) & (spare is not None)
            if spare is not None:
                vector = jnp.where(collapsed, beside(done, spare), vector)
            vector = beside(done, vector)  # Once more, for what rounding has left.
            done = done.at[number].set(vector / jnp.linalg.norm(vector))
            growth = jnp.where(collapsed, 0, jnp.log(size))
            return done, (
                growth,
                jnp.linalg.norm(beside(done.at[number].set(0), error)) / size,
                collapsed,
            )

        rows = jnp.arange(len(vectors)), vectors, errors, spares
        unroll = len(vectors) <= _MOST_UNROLLED
        done, parts = lax.scan(add, jnp.zeros_like(vectors), rows, unroll=unroll)
        return Frame(done, *parts)

    return jax.vmap(one_frame)(vectors, errors, spares)


def through_step(
    system: System, y: State, step: Step, vectors: Vectors
) -> tuple[Frame, Float[Array, " n"]]:
    """The frame at the step's end, and the state's error from the drift's change in time.

    The solver's own estimate sees only as much of that as the Jacobian shows.
    """

    def drift(point: State) -> State:
        return system.drift(point, step.sides)

    def stride(point: State) -> tuple[tuple[State, State], Array]:
        found = rodas5(drift, point, step.length)
        return (found.end, found.error), found.damping

    def along(vector: Array) -> tuple[tuple[Array, Array], Array]:
        return jax.jvp(stride, (y,), (vector,), has_aux=True)[1:]

    (ends, errors), damping = jax.vmap(along, out_axes=(0, None))(vectors.reshape(-1, len(y)))
    rates = jax.vmap(lambda time: drift(y.at[-1].add(time)))(step.length * _SHARES)
    defect = step.length * (_DIFFERENCE[:, None] * (rates - rates[0])).sum(axis=0)
    frame = orthonormal(ends.reshape(vectors.shape), errors.reshape(vectors.shape))
    return frame, (damping * defect).sum(axis=1)


def through_event(
    system: System, step: Step, vectors: Vectors, spares: Vectors, is_timed: Bool[Array, ""]
) -> Frame:
    """By the saltation matrix. An event that the clock sets off does not move with the state."""
    y, event = step.end, step.event
    following: Int[Array, " switches"] = system.switches(system.reset(y, event.fired))[1]

    def landed(offset: State) -> Float[Array, "orders n"]:
        sides = step.sides, following
        if len(vectors) == 2:
            moved = in_both_orders(system, y, offset, event, sides, 1)
        else:
            moved = across(system, y, offset, event, sides, 1, ties=False)[None]
        return jnp.where(is_timed, system.reset(y + offset, event.fired), moved)

    images = jax.vmap(jax.vmap(lambda v: jax.jvp(landed, (0 * y,), (v,))[1]))(vectors)
    own = jnp.stack([images[order, :, order] for order in range(len(vectors))])
    return orthonormal(own.at[..., -1].set(0), jnp.zeros_like(own), spares)
