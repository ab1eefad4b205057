"""Adding the events of one step to a member's lists, inside the kernel."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from ...programs import Fuel, Port, flagged, in_any_lane
from ..steps.recorder import Latch

MANY_LISTS = 64
_Loop = tuple[Array, Fuel, Array, Array]


def appended(
    fuel: Fuel, ports: Sequence[Port], latch: Latch, count: Array, room: tuple[ArrayLike, ArrayLike]
) -> tuple[Fuel, Array, Array]:
    """The fuel, the lists' new counts, and whether one is full.

    `room` is a list's capacity, and the count at which it is full.
    """
    append = _few_appended if count.size > MANY_LISTS else _appended
    return append(fuel, ports, latch, count, *room)


def _appended(
    fuel: Fuel,
    ports: Sequence[Port],
    latch: Latch,
    count: Array,
    capacity: ArrayLike,
    full: ArrayLike,
) -> tuple[Fuel, Array, Array]:
    lists = np.arange(math.prod(count.shape)).reshape(count.shape)
    places = lists * jnp.asarray(capacity, int) + count
    wanted = (latch.count > 0) & (count < capacity)
    for port, values in zip(ports, jax.tree.leaves(latch.latest), strict=True):
        fuel = port.write(fuel, places, values, wanted)
    return fuel, count + latch.count, (count + latch.count >= full).any()


def _few_appended(
    fuel: Fuel,
    ports: Sequence[Port],
    latch: Latch,
    count: Array,
    capacity: ArrayLike,
    full: ArrayLike,
) -> tuple[Fuel, Array, Array]:
    """Where few of many lists have an event."""
    lists, number = flagged(latch.count.ravel() > 0)

    def append(loop: _Loop) -> _Loop:
        turn, fuel, counts, is_full = loop
        own, is_real = lists.at[turn].get(mode="clip"), turn < number
        length = counts.at[own].get(mode="clip")
        place = own * jnp.asarray(capacity, int) + length
        for port, values in zip(ports, jax.tree.leaves(latch.latest), strict=True):
            value = values.ravel().at[own].get(mode="clip")
            fuel = port.write(fuel, place, value, is_real & (length < capacity))
        counts = counts.at[own].set(length + is_real, mode="clip")
        return turn + 1, fuel, counts, is_full | is_real & (length + 1 >= full)

    first = jnp.zeros_like(number), fuel, count.ravel(), jnp.asarray(False)
    _, fuel, counts, is_full = lax.while_loop(lambda x: in_any_lane(x[0] < number), append, first)
    return fuel, counts.reshape(count.shape), is_full
