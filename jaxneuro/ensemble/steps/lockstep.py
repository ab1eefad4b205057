"""Fixed steps that all members take together. This is the fast path."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

from ...core.dynamics import Dynamics
from ...core.status import Status
from ..plan import Clock, Scheme
from .chance import Bits
from .delays import Delays, Earlier
from .lanes import Lanes
from .motion import Carried, Motion
from .recorder import Notes, Recorder
from .state import TileState
from .switch_times import passages


class Position(NamedTuple):
    state: TileState
    status: Int[Array, " members"]
    step: Int[Array, ""]
    bits: Bits | None
    """This step's random bits. Carrying them makes XLA compute them once, not in each stage."""
    armed: Shaped[Array, "events members"] | None
    """Of several thresholds. A lone one is armed if it was below zero at the time `looked`."""
    looked: Float[Array, ""]
    earlier: Earlier


class Outcome(NamedTuple):
    """Of the events at a step's end."""

    state: TileState
    armed: Array | None
    earlier: Earlier
    spikes: Array | None = None
    early: Array | None = None
    """How long before the end each spike came."""


class Lockstep:
    """Advances a tile by one shared step. Resets, if any, take effect at the step's end."""

    def __init__(
        self,
        motion: Motion,
        recorder: Recorder,
        scheme: Scheme,
        clock: Clock,
        lanes: Lanes[Dynamics],
    ) -> None:
        self._motion, self._recorder, self._scheme, self._clock = motion, recorder, scheme, clock
        self._passage, self._lanes = passages(lanes, scheme), lanes
        self._chance, self._delays = motion.chance, Delays(motion, lanes, scheme, clock)

    def start(self, state: TileState) -> Position:
        step, t, armed = jnp.zeros((), jnp.int32), self._clock.t_start, None
        if self._scheme.resets:
            levels = self._motion.levels(state, t)
            armed = levels < 0 if len(levels) > 1 else None
        earlier, status = self._delays.start(state)
        return Position(
            state, status, step, self._chance.bits(step), armed, jnp.asarray(t), earlier
        )

    def time(self, position: Position) -> Array:
        return self._clock.time(position.step)

    def active(self, position: Position, stop: Array) -> Bool[Array, ""]:
        return position.step < stop

    is_short_of = active

    def stretch(self, position: Position, stop: Array) -> tuple[Array, Array]:
        """How far towards the stop the steps keep one length, and that length."""
        last = self._clock.steps - 1
        end = jnp.where(position.step < last, jnp.minimum(stop, last), stop)
        return end, self._clock.length(position.step)

    def advance(
        self, position: Position, notes: Notes, stop: Array, h: Array | None = None
    ) -> tuple[Position, Notes]:
        state, status, step, bits, _, _, earlier = position
        t = self._clock.t_start + step * self._clock.dt
        h = self._clock.length(step) if h is None else h
        increments = None
        if bits is not None:
            increments = self._chance.normals(bits) * jnp.sqrt(h).astype(self._scheme.dtype)
        with self._motion.carrying(Carried(earlier.history)):
            attempt = self._motion.attempt(state, t, h, increments)
            attempt = self._delays.with_slopes(state, attempt, t, h)
        reached = attempt.state
        if self._passage is not None:
            missing = self._passage(state, reached, t, h).change
            reached = TileState(reached.moving + missing, reached.held)
        if attempt.converged is not None:
            status = jnp.where(attempt.converged, status, Status.NOT_CONVERGED).astype(jnp.int8)
        earlier = self._delays.remembered(earlier, state, attempt, (t, h))
        after, armed, earlier, spikes, early = self._end_step(position, earlier, reached, t, h)
        notes = self._recorder.observe(notes, (state, reached), t, h, spikes, early=early)
        status, bits = self._delays.status(earlier, status, t + h), self._chance.bits(step + 1)
        return Position(after, status, step + 1, bits, armed, t + h, earlier), notes

    def _end_step(
        self, position: Position, earlier: Earlier, reached: TileState, t: Array, h: Array
    ) -> Outcome:
        jumped = self._chance.jumped(reached, t + h, h, position.step)
        if not self._scheme.resets:
            return Outcome(jumped, None, earlier)
        armed = position.armed
        if armed is None:
            armed = self._motion.levels(position.state, position.looked) < 0
        risen = self._motion.levels(jumped, t + h)
        fired = armed & (risen >= 0)
        if self._scheme.bridge:
            fired |= armed & self._touched(position, reached, t, h)
        after, spikes, levels = self._motion.fire(jumped, t + h, risen, fired)
        return Outcome(after, None if position.armed is None else levels < 0, earlier, spikes)

    def _touched(self, position: Position, reached: TileState, t: Array, h: Array) -> Array:
        first = self._motion.levels(position.state, position.looked)
        ends = first, self._motion.levels(reached, t + h)
        return self._chance.touched(ends, reached, t + h, h, position.step)
