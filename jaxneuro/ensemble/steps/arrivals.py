"""What changes a member's state at the end of its own step, besides its resets."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ...numerics.batches import choose
from ...stepping.events import DUE, Events
from ..plan import Clock, Scheme
from .delays import Delays, Earlier
from .motion import Motion
from .state import TileState


class Pending(NamedTuple):
    earlier: Earlier
    spared: Bool[Array, "cells members"] | None
    """The cells that have fired at this instant, which no kick of the same instant reaches."""
    opening: Float[Array, "events members"] | None
    """The levels at the start of the fixed step; minus infinity for one that has fired since."""
    calm: Bool[Array, "moving members"] | None


class Landing(NamedTuple):
    """Where a trial step has ended, and how."""

    t: Float[Array, " members"]
    accepted: Bool[Array, " members"]
    completes: Bool[Array, " members"]
    """Whether it has moved to the end of a fixed step."""
    step: Array | None
    fired: Array | None
    spikes: Array | None


class Arrivals:
    """Delayed spikes, random jumps, and touches of a threshold. What they lift becomes due."""

    def __init__(self, motion: Motion, delays: Delays, scheme: Scheme, clock: Clock) -> None:
        self._motion, self._delays, self._scheme, self._clock = motion, delays, scheme, clock

    def start(self, state: TileState, events: Events | None) -> tuple[Pending, Array]:
        (earlier, status), spared = self._delays.start(state), None
        if self._scheme.mail:
            spared = jnp.zeros((self._motion.cells, *status.shape), bool)
        opening = events.levels if events and self._scheme.bridge else None
        calms = self._scheme.bridge and self._scheme.locate
        calm = jnp.zeros(state.moving.shape, bool) if calms else None
        return Pending(earlier, spared, opening, calm), status

    def _is_over(self, landing: Landing) -> Bool[Array, " members"]:
        """Whether the fixed step's time is up."""
        return landing.accepted & (landing.t >= self._clock.time(jnp.asarray(landing.step) + 1))

    def calmed(self, pending: Pending, reached: TileState, landing: Landing) -> Pending:
        if pending.calm is None or landing.fired is None:
            return pending
        calm = pending.calm | self._motion.forgotten(reached, landing.t, landing.fired)
        return pending._replace(calm=calm & ~self._is_over(landing))

    def apply(
        self, pending: Pending, state: TileState, events: Events | None, landing: Landing
    ) -> tuple[Pending, TileState, Events | None]:
        (earlier, spared, opening, calm), scheme, t = pending, self._scheme, landing.t
        has_jumped = jnp.zeros_like(landing.accepted)
        touched, arrived = None, state
        if landing.fired is not None:
            has_jumped |= landing.fired.any(axis=0)
        if landing.step is not None:
            h, chance = self._clock.length(landing.step), self._motion.chance
            if opening is not None and events is not None:
                opening = jnp.where(jnp.asarray(landing.fired), -jnp.inf, opening)
                ends = jnp.where(landing.completes, opening, 0), events.levels
                touched = chance.touched(ends, state, t, h, landing.step)
            if scheme.jumps:
                arrived = choose(landing.completes, chance.jumped(state, t, h, landing.step), state)
        if spared is not None and landing.spikes is not None:
            spared = spared | landing.spikes
            until = jnp.where(landing.accepted, t + self._delays.blur, -jnp.inf)
            earlier, arrived = self._delays.carry(
                earlier, arrived, (t, until), landing.spikes, spared
            )
        if earlier.marks is not None and arrived is not state:
            has_jumped |= (arrived.moving != state.moving).any(axis=0)
        earlier = self._delays.marked(earlier, t, has_jumped, landing.accepted)
        if events is not None:
            levels = events.levels
            if arrived is not state:
                renewed = stop_gradient(self._motion.levels(arrived, t))
                is_due = (levels == DUE) | (levels < 0) & (renewed >= 0)
                levels = jnp.where(landing.accepted, jnp.where(is_due, DUE, renewed), levels)
            if touched is not None and opening is not None:
                levels = jnp.where(touched, DUE, levels)
                opening = jnp.where(self._is_over(landing), levels, opening)
            events = events._replace(levels=levels)
            if spared is not None:
                is_over = landing.accepted & ~events.is_due
                arrived = self._delays.learnt(arrived, t, spared & is_over, None)
                spared &= ~is_over
        return Pending(earlier, spared, opening, calm), arrived, events
