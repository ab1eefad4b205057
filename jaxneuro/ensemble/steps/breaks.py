"""The times at which a delayed value jumps or bends, so that a step must end there.

The start and every reset leave a mark. One delay later the drift feels it, which leaves a mark
that is smoother by one derivative, and so on until it no longer matters to the solver.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...numerics.batches import item

MOST_DELAYS = 64
"""With more, marks would lie so close that following them costs more than short steps."""


class Marks(NamedTuple):
    times: Float[Array, " slots"]
    orders: Int[Array, " slots"]
    """A ring, and a spare slot: which derivative jumps at each time."""
    made: Int[Array, ""]
    passed: Int[Array, " delays"]
    """How many of them each delay has left behind."""


def first_marks(room: int, t: Array, delays: Float[Array, " delays"]) -> Marks:
    times, orders = jnp.full(room + 1, t), jnp.zeros(room + 1, jnp.int32)
    return Marks(times, orders, jnp.ones((), jnp.int32), jnp.zeros(len(delays), jnp.int32))


def _slot(marks: Marks, number: Array) -> Array:
    return number & (len(marks.times) - 2)


def coming(marks: Marks, delays: Float[Array, " delays"]) -> Float[Array, " delays"]:
    """When each delay meets its next mark."""
    times = item(marks.times, _slot(marks, marks.passed)) + delays
    return jnp.where((marks.passed < marks.made) & (delays > 0), times, jnp.inf)


def marked(
    marks: Marks, delays: Array, t: Array, blur: Array, has_jumped: Array, wanted: Bool[Array, ""]
) -> Marks:
    """After a step to `t`."""
    # Each mark has one successor for every delay.
    highest = 3 if len(delays) <= 2 else 2 if len(delays) <= 4 else 1 if len(delays) <= 8 else 0
    met = wanted & (coming(marks, delays) <= t + blur)
    orders = jnp.where(met, item(marks.orders, _slot(marks, marks.passed)) + 1, highest + 1)
    order = jnp.where(has_jumped, 0, orders.min())
    latest = _slot(marks, marks.made - 1)
    is_new, is_rough = t > item(marks.times, latest) + 4 * blur, wanted & (order <= highest)
    order = jnp.where(is_new, order, jnp.minimum(order, item(marks.orders, latest)))
    slot = jnp.where(is_new, _slot(marks, marks.made), latest)
    slot = jnp.where(is_rough, slot, len(marks.times) - 1)
    return Marks(
        marks.times.at[slot].set(t, mode="clip"),
        marks.orders.at[slot].set(order.astype(jnp.int32), mode="clip"),
        marks.made + (is_new & is_rough),
        marks.passed + met,
    )
