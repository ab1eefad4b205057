"""Fixed steps that all members take together. This is the fast path."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...core.dynamics import Dynamics
from ...core.status import Status
from .. import noise
from ..plan import Clock, Scheme
from .lanes import Lanes
from .motion import Motion
from .recorder import Notes, Recorder
from .state import TileState
from .switch_times import passages


class Position(NamedTuple):
    state: TileState
    status: Int[Array, " members"]
    step: Int[Array, ""]
    bits: noise.Bits | None
    """This step's random bits. Carrying them makes XLA compute them once, not in each stage."""
    armed: Bool[Array, "events members"] | None
    """Of several thresholds. A lone one is armed if it was below zero at the time `looked`."""
    looked: Float[Array, ""]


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
        self._passage = passages(lanes, scheme)

    def start(self, state: TileState) -> Position:
        step, t, armed = jnp.zeros((), jnp.int32), self._clock.t_start, None
        if self._scheme.resets and len(levels := self._motion.levels(state, t)) > 1:
            armed = levels < 0
        status = jnp.zeros(state.moving.shape[1:], jnp.int8)
        return Position(state, status, step, self._motion.draw_bits(step), armed, jnp.asarray(t))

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
        state, status, step, bits, armed, looked = position
        t = self._clock.t_start + step * self._clock.dt
        h = self._clock.length(step) if h is None else h
        increments = None
        if bits is not None:
            scale = jnp.sqrt(h).astype(self._scheme.dtype)
            increments = noise.normals(bits, self._scheme.draws) * scale
        reached, _, converged, *_ = self._motion.attempt(state, t, h, increments)
        if self._passage is not None:
            missing = self._passage(state, reached, t, h).change
            reached = TileState(reached.moving + missing, reached.held)
        if converged is not None:
            status = jnp.where(converged, status, Status.NOT_CONVERGED).astype(jnp.int8)
        after, spikes = reached, None
        if self._scheme.resets:
            was_below = self._motion.levels(state, looked) < 0 if armed is None else armed
            risen = self._motion.levels(reached, t + h)
            after, spikes, levels = self._motion.fire(
                reached, t + h, risen, was_below & (risen >= 0)
            )
            armed = None if armed is None else levels < 0
        notes = self._recorder.observe(notes, (state, reached), t, h, spikes)
        return Position(
            after, status, step + 1, self._motion.draw_bits(step + 1), armed, t + h
        ), notes
