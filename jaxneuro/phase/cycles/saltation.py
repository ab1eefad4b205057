"""The map across an event, whose derivative is the saltation matrix.

Guards that reach zero at one instant, as in a synchronous network, are crossed one after another:
each has a time of its own as soon as the state or a parameter moves. That is done in the guards'
order and in its reverse. Where the two differ the map has a kink, and their mean is what a central
difference sees.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...programs import any_in_batch
from ..calling import generic_direction
from .system import Event, System


def across(
    system: System,
    y: Float[Array, " n"],
    offset: Float[Array, " n"],
    event: Event,
    sides: tuple[Array, Array],
    order: int,
    ties: bool = True,
) -> Float[Array, " n"]:
    """Where `y + offset` lies, at the same time, on the far side of an event that `y` is at.

    It is exact to `order` in the offset. `sides` are those before and after. Without `ties`, which
    take long to compile, the first guard times them all. That does for values, not derivatives.
    """
    if not system.has_events:
        return y + offset
    if ties and system.guard_count > 1:
        return in_both_orders(system, y, offset, event, sides, order).mean(axis=0)
    speed = jnp.where(event.crossed.any(), system.guard_speeds(y, sides[0])[event.number], 0)
    reached, delay = _reach(system, y + offset, event.number, speed, sides[0], order)
    return _flow(system, system.reset(reached, event.fired), -delay, sides[1], order)


def in_both_orders(
    system: System, y: Array, offset: Array, event: Event, sides: tuple[Array, Array], order: int
) -> Float[Array, "2 n"]:
    numbers = np.arange(system.guard_count)
    leaders = _plan(*lax.stop_gradient((system, y)), event, sides[0]).leaders
    leads = event.crossed & (leaders == numbers)
    turns = jnp.stack([jnp.cumsum(leads[0]), jnp.cumsum(leads[1, ::-1])[::-1]]) * leads

    def cross(state: tuple[Array, ...], leader: Array, is_next: Array) -> tuple[Array, ...]:
        point, elapsed, held = state
        number = jnp.argmax(is_next)
        speed = jnp.where(is_next.any(), system.guard_speeds(point, held)[number], 0)
        reached, delay = _reach(system, point, number, speed, held, order)
        crossed = event.crossed & (leader == number) & is_next.any()
        fired, flipped = jnp.split(crossed, [system.threshold_count])
        landed = system.reset(reached, fired)
        # The other switches that change do so because their level jumps.
        follows = ~event.flipped & (system.switches(landed)[1] == sides[1])
        return landed, elapsed + delay, jnp.where(flipped | follows, sides[1], held)

    @jax.checkpoint
    def take(state: tuple[Array, ...], turn: Array) -> tuple[tuple[Array, ...], None]:
        is_next = turns == turn
        crossing = lambda: jax.vmap(cross)(state, leaders, is_next)  # noqa: E731
        return lax.cond(any_in_batch(is_next), crossing, lambda: state), None

    first = jax.tree.map(lambda x: jnp.stack([x, x]), (y + offset, jnp.zeros(()), sides[0]))
    points, elapsed, _ = lax.scan(take, first, numbers + 1)[0]
    return jax.vmap(lambda point, time: _flow(system, point, -time, sides[1], order))(
        points, elapsed
    )


def _flow(system: System, point: Array, time: Array, sides: Array, order: int) -> Array:
    rate = system.drift(point, sides)
    if order > 1:
        rate += time / 2 * jax.jvp(lambda p: system.drift(p, sides), (point,), (rate,))[1]
    return point + time * rate


def _reach(
    system: System, point: Array, number: Array, speed: Array, sides: Array, order: int
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """Where and when a guard is zero. One without a speed has jumped there, and takes no time."""
    delay, reached = jnp.zeros(()), point
    for _ in range(order):
        level = jnp.where(speed != 0, system.guards(reached)[number], 0)
        delay -= level / jnp.where(speed != 0, speed, 1)
        reached = _flow(system, point, delay, sides, order)
    return reached, delay


class _Plan(NamedTuple):
    leaders: Int[Array, "2 guards"]
    """In either order, the guard with which each is crossed: itself, or a reset that fires it."""
    splits: Bool[Array, ""]
    """Whether resets one after another end elsewhere than they do together."""


def _plan(system: System, y: Array, event: Event, sides: Array) -> _Plan:
    count, numbers = system.threshold_count, jnp.arange(system.guard_count)
    alone = _Plan(jnp.stack([numbers, numbers]), jnp.asarray(False))
    if count < 2:
        return alone

    def planned() -> _Plan:
        # From a moment earlier, since a kick fires only a cell that is still below its threshold.
        rate, lags = system.drift(y, sides), system.lags(y, sides)[:count]
        moment = 1e-10 * jnp.abs(y).max() / jnp.abs(rate).max()
        late = jnp.where(event.fired & (lags < jnp.inf), lags, 0).max()
        start = y - (2 * jnp.maximum(late, 0) + moment) * rate
        together = system.reset(start, event.fired)
        first, last = system.thresholds(start), system.thresholds(together)

        def fire(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
            point, leader = state
            waiting = event.fired & (leader < 0)
            own = waiting & (numbers[:count] == number)
            point = system.reset(point, own)
            is_reset = jnp.abs(system.thresholds(point) - last) < 1e-6 * jnp.abs(first - last)
            return (point, jnp.where(own | (waiting & is_reset), number, leader)), None

        orders = jnp.stack([numbers[:count], numbers[:count][::-1]])
        unled = start, jnp.full(count, -1, numbers.dtype)
        ends, leaders = jax.vmap(lambda order: lax.scan(fire, unled, order)[0])(orders)
        splits = (jnp.abs(ends - together) > 1e-6 * (jnp.abs(together) + jnp.abs(start))).any()
        leaders = jnp.where(splits, jnp.argmax(event.fired), leaders)
        return _Plan(alone.leaders.at[:, :count].set(leaders), splits)

    return lax.cond(any_in_batch(event.fired.sum() > 1), planned, lambda: alone)


def breaks_up(system: System, y: Array, event: Event, sides: Array) -> Bool[Array, ""]:
    """Whether the least nudge parts resets for good, as when each cell inhibits the other."""
    nudge = generic_direction(len(y)) * (jnp.abs(y) + 1e-3 * jnp.abs(y).max() + 1e-100)
    shifts = jax.jvp(system.thresholds, (y,), (nudge,))[1]
    shifts /= system.guard_speeds(y, sides)[: len(shifts)]
    first = shifts[jnp.argmax(event.fired)]
    can_part = (event.fired & (jnp.abs(shifts - first) > 1e-6 * jnp.abs(first))).any()
    return can_part & _plan(system, y, event, sides).splits
