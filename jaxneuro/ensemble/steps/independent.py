"""Steps that each member sizes for itself: adaptive ones, and those that end on a reset.

Under a derivative, a step is decided on values alone and then taken again. So a rejected trial,
which may hold NaN, adds nothing to a gradient.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ...core.dynamics import Dynamics
from ...core.status import Status
from ...numerics.batches import choose, over_rows
from ...programs import any_in_batch, on_values
from ...stepping.events import DUE, Events, Finding
from ...stepping.stepper import MAX_GROWTH, Control, Stepper, Trial
from ..plan import MAX_STEPS, Clock, Scheme
from .arrivals import Arrivals, Landing, Pending
from .chance import Bits
from .delays import Delays
from .lanes import Lanes
from .motion import EDGE_BLUR, Attempt, Carried, Motion
from .recorder import Notes, Recorder
from .reset_times import time_resets
from .resets import Resets, locator_for
from .state import TileState, nan_unless_finite
from .switch_times import passages
from .watcher import Watcher

# A member may fall this many trials behind the pace that ends its run within the limit of steps.
_PATIENCE = 2**20
# Shares of the run. A level that bends is looked at this often, however simple the field is.
_LONGEST_BENDING_STEP = 1e-3
# A level that jumps is never close to a cubic, so steps this short pass.
_SHORTEST_WATCHED_STEP = 1e-10


class Position(NamedTuple):
    state: TileState
    status: Int[Array, " members"]
    t: Float[Array, " members"]
    step: Int[Array, " members"] | None
    """The number of the fixed step under way."""
    control: Control
    patience: Float[Array, " members"]
    bits: Bits | None
    adrift: Bool[Array, " members"] | None
    """Under a derivative: whether `t` moves with the parameters, and so cannot be a stop's time."""
    pending: Pending


class Independent:
    """Lets each member of a tile try one step of its own."""

    def __init__(
        self,
        motion: Motion,
        recorder: Recorder,
        scheme: Scheme,
        clock: Clock,
        lanes: Lanes[Dynamics],
    ) -> None:
        self._motion, self._recorder, self._scheme, self._clock = motion, recorder, scheme, clock
        self._differentiable = lanes.differentiable
        self._next_jump = lanes.map(Dynamics.next_jump) if lanes.shared.stimuli else None
        self._watcher = Watcher(motion, lanes, recorder.records, scheme, clock)
        self._passage = passages(lanes, scheme)
        self._run, max_step = clock.t_end - clock.t_start, clock.max_step
        if scheme.adaptive and self._watcher.is_needed and not self._watcher.is_linear():
            max_step = jnp.minimum(max_step, _LONGEST_BENDING_STEP * self._run)
        locator = locator_for(scheme, self._watcher.threshold_count)
        self._stepper = Stepper(scheme.order, locator, max_step)
        self._resets = Resets(motion, self._watcher, locator)
        self._delays = Delays(motion, lanes, scheme, clock)
        self._arrivals = Arrivals(motion, self._delays, scheme, clock)

    def start(self, state: TileState) -> Position:
        count, scheme = state.moving.shape[1:], self._scheme
        t, whole = jnp.full(count, self._clock.t_start), jnp.zeros(count, jnp.int32)
        pace = jnp.full(count, jnp.minimum(1e-6 * self._run, self._stepper.max_step))
        events = None
        if scheme.resets:
            events = Events.start(stop_gradient(self._motion.levels(state, t)), t)
        pending, status = self._arrivals.start(state, events)
        return Position(
            state,
            status,
            t,
            None if scheme.adaptive else whole,
            Control(pace if scheme.adaptive else None, events),
            jnp.full_like(t, _PATIENCE),
            self._motion.chance.bits(whole),
            whole.astype(bool) if self._differentiable else None,
            pending,
        )

    def time(self, position: Position) -> Array:
        return position.t

    def active(self, position: Position, stop: Array) -> Bool[Array, " members"]:
        if position.step is not None:
            return (position.step < stop) & (position.status == Status.OK)
        behind = position.t < stop
        if position.control.events is not None:
            behind |= position.control.events.is_due
        if position.adrift is not None:
            behind |= position.adrift
        return behind & (position.status == Status.OK)

    def is_short_of(self, position: Position, stop: Array) -> Bool[Array, ""]:
        return any_in_batch(self.active(position, stop))

    def advance(self, position: Position, notes: Notes, stop: Array) -> tuple[Position, Notes]:
        pending = position.pending
        with self._motion.carrying(Carried(pending.earlier.history, pending.calm)):
            return self._advance(position, notes, stop)

    def _advance(self, position: Position, notes: Notes, stop: Array) -> tuple[Position, Notes]:
        state, status, t, step, control, _, _, adrift, pending = position
        active = self.active(position, stop)
        goal, is_past_jump = self._goal(position, stop)
        is_whole = True
        if (horizon := self._delays.horizon(pending.earlier, t)) is not None:
            is_whole = horizon > goal - self._delays.blur
            goal = jnp.where(is_whole, goal, horizon)
        span = jnp.where(active, goal - t, 0)
        h = self._stepper.length(control, span)
        if self._differentiable:
            attempt, trial = on_values(functools.partial(self._trial, position, h))
        else:
            attempt, trial = self._trial(position, h)
        verdict = self._stepper.judge(control, trial, *stop_gradient((h, span)), active)
        accepted, pace, keeps_pace, finding = verdict
        reached, ends, firing = attempt.state, h == span, finding and finding.fired
        if self._differentiable:
            reached, h, firing = self._retake(position, reached, jnp.where(accepted, h, 0), finding)
        after, spikes, events, is_done = reached, None, None, accepted & ends & is_whole
        if finding is not None and firing is not None:
            increments = functools.partial(self._increments, position)
            after, spikes, events = self._resets.fire(
                finding, firing, reached, t, h, self._usual(position), increments
            )
        arrival = jnp.where(ends, _with_value(goal, t + h), t + h)
        earlier = self._delays.remembered(pending.earlier, state, attempt, (t, h), accepted)
        landing = Landing(arrival, accepted, is_done & (h > 0), step, firing, spikes)
        pending = self._arrivals.calmed(pending._replace(earlier=earlier), reached, landing)
        pending, after, events = self._arrivals.apply(pending, after, events, landing)
        if events is not None:
            is_done &= ~events.is_due
        if adrift is not None:
            moves = is_past_jump & ends | (False if firing is None else firing.any(axis=0))
            adrift, is_done = jnp.where(accepted, moves, adrift), is_done & ~moves
        notes = self._recorder.observe(notes, (state, reached), t, h, spikes, accepted)

        patience = self._patience(position, active, jnp.where(accepted, stop_gradient(h), 0))
        failures, gives_up = {}, active & (patience < 0)
        if pace is not None:
            failures[Status.STEP_TOO_SMALL] = active & ~(pace > self._smallest_step(t)) | gives_up
        elif attempt.converged is not None:
            failures[Status.NOT_CONVERGED] = active & ~attempt.converged
        if finding is not None:
            by_resets = pace is None or keeps_pace | finding.fired.any(axis=0)
            failures[Status.TOO_MANY_RESETS] = finding.piled_up | gives_up & by_resets
            failures[Status.DIVERGED] = finding.diverged
        for failure, flags in failures.items():
            status = jnp.where(flags, jnp.int8(failure), status)

        state, t = choose(accepted, (after, arrival), (state, t))
        status = self._delays.status(pending.earlier, status, t)
        step = None if step is None else step + is_done
        bits = None if step is None else self._motion.chance.bits(step)
        control = Control(pace, events)
        return Position(state, status, t, step, control, patience, bits, adrift, pending), notes

    def _trial(self, position: Position, h: Array) -> tuple[Attempt, Trial]:
        state, t, events = position.state, position.t, position.control.events
        attempt = self._delays.with_slopes(state, self._attempt(position, h), t, h)
        levels = None if events is None else self._motion.levels(attempt.state, t + h)
        if self._scheme.bridge and events is not None and levels is not None:
            levels = jnp.where((events.levels == DUE) & (levels < 0), 0, levels)  # It was touched.
        trial = Trial(nan_unless_finite(attempt.state), levels)
        if not self._scheme.adaptive or attempt.error is None:
            return attempt, trial
        size = jnp.maximum(jnp.abs(state.moving), jnp.abs(attempt.state.moving))
        if (circles := self._motion.circles[: len(size)]).any():
            # The turns that an angle has made must not loosen its tolerance.
            most = np.where(circles, circles / 2, np.inf).astype(size.dtype)
            size = jnp.minimum(size.T, most).T
        shares = attempt.error / (self._clock.atol + self._clock.rtol * size)
        error, growth = over_rows(jnp.add, shares**2) / len(shares), None
        if attempt.converged is not None:
            error = jnp.where(attempt.converged, error, jnp.inf)
        if self._watcher.is_needed:
            ends = None if events is None or levels is None else (events.levels, levels)
            shortest = jnp.maximum(
                _SHORTEST_WATCHED_STEP * self._run, 64 * EDGE_BLUR * self._clock.rounding()
            )
            growth = self._watcher.growth(state, attempt, t, h, ends)
            # Steps of bending levels are bounded, so the one that began a search has shown enough.
            counts = (h > shortest) & (events is None or ~events.is_searching)
            growth = jnp.where(counts, growth, MAX_GROWTH)
        return attempt, trial._replace(error=error, growth=growth)

    def _smallest_step(self, t: Array) -> Float[Array, " members"]:
        return 16 * jnp.finfo(t.dtype).eps * jnp.maximum(jnp.abs(t), 1e-6 * self._clock.t_end)

    def _attempt(self, position: Position, h: Array) -> Attempt:
        return self._motion.attempt(position.state, position.t, h, self._increments(position, h))

    def _usual(self, position: Position) -> Float[Array, " members"]:
        """The length of a step that nothing cuts short."""
        pace = position.control.pace
        return jnp.full_like(position.t, self._clock.dt) if pace is None else pace

    def _goal(
        self, position: Position, stop: Array
    ) -> tuple[Float[Array, " members"], Array | bool]:
        """Where the step is to end, and whether that is just past a stimulus's jump."""
        if position.step is not None:
            return self._clock.time(position.step + 1), False
        t, pace, limit, is_past_jump = position.t, self._usual(position), stop, False
        if self._next_jump is not None and self._differentiable:
            # One very short step holds each jump. Its ends move with the jump, and where several
            # coincide, its mean has the rest of their derivatives.
            jump, margin = self._next_jump(t), 16 * EDGE_BLUR * self._clock.rounding()
            is_past_jump = (jump - t < 2 * margin) & (t < stop)
            limit = jnp.where(jump - margin < stop, jump - margin, stop)
            limit = jnp.where(t < stop, limit, stop_gradient(t))
            limit = jnp.where(is_past_jump, jump + margin, limit)
        elif self._next_jump is not None:
            limit = jnp.minimum(stop, self._next_jump(t))
        # Stretching a step by a hair is better than leaving a sliver after it.
        return jnp.where(t + 1.01 * pace < limit, t + pace, limit), is_past_jump

    def _increments(self, position: Position, h: Array) -> Array | None:
        """Part of a step gets that part of the step's noise."""
        if position.bits is None or position.step is None:
            return None
        length = jnp.maximum(self._clock.length(position.step), 1e-9 * self._clock.dt)
        scale = (h * jax.lax.rsqrt(length)).astype(self._scheme.dtype)
        return self._motion.chance.normals(position.bits) * scale

    def _patience(self, position: Position, active: Array, gained: Array) -> Array:
        """It runs out where steps or resets come so fast that the run would never end."""
        slowest = self._run / MAX_STEPS
        if not self._scheme.adaptive:
            slowest = jnp.minimum(slowest, 1e-3 * self._clock.dt)
        patience = position.patience + gained * (1 / slowest) - active
        return jnp.where(patience < _PATIENCE, patience, _PATIENCE)

    def _retake(
        self, position: Position, reached: TileState, h: Array, finding: Finding | None
    ) -> tuple[TileState, Array, Array | None]:
        """The step with its derivatives: its end, its length and the thresholds to fire now."""
        t, firing = position.t, None
        if finding is not None:

            def levels_after(length: Array) -> Array:
                return self._motion.levels(self._attempt(position, length).state, t + length)

            times = t, h, self._length_to_jump(t, h)
            reach = self._stepper.locator.reach(self._usual(position))
            touched = None
            if self._scheme.bridge:
                touched = (h == 0) & (stop_gradient(self._motion.levels(reached, t)) < 0)
            h, firing = time_resets(
                self._motion, levels_after, reached, times, finding.fired, reach, touched
            )
        if self._passage is None:
            return jax.tree.map(_with_value, reached, self._attempt(position, h).state), h, firing
        # A step that holds a jump grows at the rate of its end, not at the mean of its stages.
        has_jumped, missing, final_rate = self._passage(position.state, reached, t, h)
        length = jnp.where(has_jumped, stop_gradient(h), h)
        moving, held = self._attempt(position, length).state
        moving += missing + final_rate * (h - length).astype(moving.dtype)
        return jax.tree.map(_with_value, reached, TileState(moving, held)), h, firing

    def _length_to_jump(self, t: Array, h: Array) -> Array:
        """`h`, for a step that ends where a level jumps: with a stimulus, or at a fixed time."""
        end = stop_gradient(t + h)
        is_instant = h == 0
        if self._next_jump is not None:
            jump, margin = self._next_jump(t), 16 * EDGE_BLUR * self._clock.rounding()
            end = jnp.where(jump <= end + margin, jump, end)
        return jnp.where(is_instant, stop_gradient(h), _with_value(h, end - t))


def _with_value(value: Array, source: Array) -> Array:
    """The first's value with the second's derivatives."""
    return stop_gradient(value) + (source - stop_gradient(source))
