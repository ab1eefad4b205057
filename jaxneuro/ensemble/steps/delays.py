"""What a tile keeps of the time before: its history, and the spikes on their way."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...core.abilities import Learns
from ...core.delays import Mail
from ...core.dynamics import Dynamics
from ...core.status import Status
from ...numerics.cubic import Course, Cubic
from ..plan import Clock, Scheme
from . import breaks
from .history import Historian, History
from .lanes import Lanes, per_member
from .motion import EDGE_BLUR, Attempt, Motion
from .state import TileState, at_instant

# Hermite's cubic is off most in the middle of a step, and its slope here, by so many times that.
_PROBE, _SLOPE_PER_ERROR = 0.2113, 3.08


class Earlier(NamedTuple):
    history: History | None
    marks: breaks.Marks | None
    mail: Mail | None


class Delays:
    def __init__(
        self, motion: Motion, lanes: Lanes[Dynamics], scheme: Scheme, clock: Clock
    ) -> None:
        self._motion, self._lanes, self._scheme, self._clock = motion, lanes, scheme, clock
        self.blur = EDGE_BLUR * clock.rounding()
        """Times that differ by less are the same."""

    def _historian(self, dynamics: Dynamics) -> Historian:
        return Historian(dynamics, self._scheme, self._clock)

    def start(self, state: TileState) -> tuple[Earlier, Int[Array, " members"]]:
        """And each member's status, since a sweep may hold delays that nothing has checked."""
        scheme, clock = self._scheme, self._clock
        if not (scheme.history or scheme.mail):
            return Earlier(None, None, None), jnp.zeros(state.moving.shape[1:], jnp.int8)

        def member(dynamics: Dynamics, state: TileState) -> tuple[Earlier, Array]:
            earlier, t, is_bad = Earlier(None, None, None), clock.t_start, jnp.asarray(False)
            shortest = 0 if scheme.adaptive else clock.dt * (1 - 1e-6)
            if scheme.history:
                historian = self._historian(dynamics)
                delays = historian.delays()
                marks = breaks.first_marks(scheme.history, t, delays) if scheme.breaks else None
                earlier = Earlier(historian.empty(state.joined()), marks, None)
                is_bad |= _is_unusable(delays, shortest)
            if scheme.mail:
                post = dynamics.at(t).post()
                earlier = earlier._replace(mail=post.empty(scheme.mail, jnp.asarray(t)))
                for delays in post.delays():
                    is_bad |= _is_unusable(jnp.asarray(delays), 0 if scheme.locate else shortest)
            return earlier, jnp.where(is_bad, Status.DELAY_TOO_SHORT, Status.OK).astype(jnp.int8)

        return self._lanes.map(member)(state)

    def status(self, earlier: Earlier, status: Array, t: Array) -> Int[Array, " members"]:
        """With a failure for the members that have run out of room, and are to step from `t`."""
        if not (self._scheme.history or self._scheme.mail):
            return status

        def member(dynamics: Dynamics, earlier: Earlier, status: Array, t: Array) -> Array:
            found = jnp.int8(Status.OK)
            if earlier.history is not None:
                is_lost = self._historian(dynamics).has_forgotten(earlier.history, t + self.blur)
                found = jnp.where(is_lost, jnp.int8(Status.HISTORY_OVERFLOW), found)
            if earlier.mail is not None:
                is_lost = dynamics.at(t).post().has_overflowed(earlier.mail)
                found = jnp.where(is_lost, jnp.int8(Status.QUEUE_OVERFLOW), found)
            return jnp.where(status == Status.OK, found, status)

        return self._lanes.map(member)(earlier, status, per_member(t))

    def horizon(self, earlier: Earlier, t: Array) -> Float[Array, " members"] | None:
        """The time at which a step from `t` must end, if it would go further."""
        if not (self._scheme.history or self._scheme.mail):
            return None

        def member(dynamics: Dynamics, earlier: Earlier, t: Array) -> Array:
            limits = [jnp.full_like(t, jnp.inf)]
            if earlier.history is not None:
                delays = self._historian(dynamics).delays()
                if self._scheme.adaptive:
                    limits.append(t + jnp.where(delays > 0, delays, jnp.inf).min())
                if earlier.marks is not None:
                    limits.append(breaks.coming(earlier.marks, delays).min())
            if earlier.mail is not None:
                limits.append(dynamics.at(t).post().next_arrival(earlier.mail))
            return jnp.maximum(jnp.stack(limits).min(), t)

        return self._lanes.map(member)(earlier, t)

    def with_slopes(self, state: TileState, attempt: Attempt, t: Array, h: Array) -> Attempt:
        """The attempt with what the history needs. Its error then covers the history's cubic."""
        if not self._scheme.history:
            return attempt
        if not self._scheme.noises:
            leaving, arriving = self._motion.end_slopes(state, attempt, t, h)
            attempt = attempt._replace(leaving=leaving, arriving=arriving)
        # All reads of the history must be over before it is written, or it would be copied.
        moving, leaving, arriving = jax.lax.optimization_barrier(
            (attempt.state.moving, attempt.leaving, attempt.arriving)
        )
        attempt = attempt._replace(
            state=TileState(moving, attempt.state.held), leaving=leaving, arriving=arriving
        )
        if (
            attempt.error is None
            or leaving is None
            or arriving is None
            or not self._scheme.adaptive
        ):
            return attempt
        path = Cubic(Course(state.moving, leaving), Course(moving, arriving))
        point = path.at(_PROBE)
        slope = self._motion.change(TileState(point.value, state.held), t, h, _PROBE)

        def member(dynamics: Dynamics, defect: Array) -> Array:
            is_kept = self._historian(dynamics).is_kept(len(defect))
            return jnp.where(is_kept, jnp.abs(defect) / _SLOPE_PER_ERROR, 0)

        defect = self._lanes.map(member)(slope - point.slope)
        return attempt._replace(error=jnp.maximum(jnp.abs(attempt.error), defect))

    def remembered(
        self,
        earlier: Earlier,
        state: TileState,
        attempt: Attempt,
        times: tuple[Array, Array],
        accepted: Bool[Array, " members"] | None = None,
    ) -> Earlier:
        """With the step in its history."""
        if earlier.history is None:
            return earlier

        def member(
            dynamics: Dynamics,
            history: History,
            ends: tuple[TileState, TileState],
            slopes: tuple[Array, Array] | None,
            t: Array,
            h: Array,
            accepted: Array | None,
        ) -> History:
            wanted = True if accepted is None else accepted & (h > 0)
            first, last = (each.joined() for each in ends)
            return self._historian(dynamics).extended(
                history, (t, h), (first, last), slopes, wanted
            )

        slopes = None if self._scheme.noises else (attempt.leaving, attempt.arriving)
        given = earlier.history, (state, attempt.state), slopes, *map(per_member, times), accepted
        return earlier._replace(history=self._lanes.map(member)(*given))

    def marked(self, earlier: Earlier, t: Array, has_jumped: Array, accepted: Array) -> Earlier:
        if earlier.marks is None:
            return earlier

        def member(
            dynamics: Dynamics, marks: breaks.Marks, t: Array, *flags: Array
        ) -> breaks.Marks:
            return breaks.marked(marks, self._historian(dynamics).delays(), t, self.blur, *flags)

        return earlier._replace(
            marks=self._lanes.map(member)(earlier.marks, t, has_jumped, accepted)
        )

    def carry(
        self,
        earlier: Earlier,
        state: TileState,
        times: tuple[Array, Array],
        spikes: Array | None = None,
        spared: Array | None = None,
        early: Array | None = None,
    ) -> tuple[Earlier, TileState]:
        """`times` are now, and until when spikes are delivered; see `Post.carry`."""

        def member(
            dynamics: Dynamics, mail: Mail, state: TileState, now: Array, *rest: Array
        ) -> tuple[Mail, TileState]:
            y = state.joined()
            mail, y = at_instant(dynamics, now, y.dtype).post().carry(mail, y, now, *rest)
            return mail, TileState.split(y, len(state.held))

        given = earlier.mail, state, *map(per_member, times), spikes, spared, early
        mail, state = self._lanes.map(member)(*given)
        return earlier._replace(mail=mail), state

    def learnt(self, state: TileState, t: Array, spikes: Array, early: Array | None) -> TileState:
        if not self._lanes.shared.has(Learns):
            return state

        def member(dynamics: Dynamics, state: TileState, t: Array, *spikes: Array) -> Array:
            y = state.joined()
            return at_instant(dynamics, t, y.dtype).post().learn(y, *spikes)[len(state.moving) :]

        return TileState(state.moving, self._lanes.map(member)(state, per_member(t), spikes, early))


def _is_unusable(delays: Array, shortest: Array | float) -> Bool[Array, ""]:
    return ~((delays == 0) | (delays >= shortest) & (delays < jnp.inf)).all()
