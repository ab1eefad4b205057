"""Steps that each member sizes for itself: adaptive ones, and those that end on a reset.

Under a derivative, a step is decided on values alone and then taken again. So a rejected trial,
which may hold NaN, adds nothing to a gradient.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ...core.status import Status
from ...core.stimulus import next_jump, stimuli
from ...numerics.batches import choose
from ...programs import any_in_batch
from .. import noise
from ..plan import MAX_STEPS, Clock, Scheme
from . import step_sizes
from .lanes import Lanes
from .motion import EDGE_BLUR, Attempt, State, Stepper
from .recorder import Notes, Recorder
from .reset_times import time_resets
from .resets import Events, Finding, Resets
from .switch_times import passages
from .watcher import Watcher

# A member may fall this many trials behind the pace that ends its run within the limit of steps.
_PATIENCE = 2**20
# Shares of the run. A level that bends is looked at this often, however simple the field is.
_LONGEST_BENDING_STEP = 1e-3
# A level that jumps is never close to a cubic, so steps this short pass.
_SHORTEST_WATCHED_STEP = 1e-10


class Position(NamedTuple):
    state: State
    status: Int[Array, " members"]
    t: Float[Array, " members"]
    pace: Array
    """The number of the fixed step under way, or the size proposed for the adaptive one."""
    patience: Float[Array, " members"]
    bits: Any
    events: Events | None
    adrift: Bool[Array, " members"] | None
    """Under a derivative: whether `t` moves with the parameters, and so cannot be a stop's time."""


class Independent:
    """Lets each member of a tile try one step of its own."""

    def __init__(
        self, stepper: Stepper, recorder: Recorder, scheme: Scheme, clock: Clock, lanes: Lanes
    ) -> None:
        self._stepper, self._recorder, self._scheme, self._clock = stepper, recorder, scheme, clock
        self._differentiable = not lanes.rewrite
        self._next_jump = lanes.map(next_jump) if stimuli(lanes.shared) else None
        self._watcher = Watcher(stepper, lanes, recorder.records, scheme, clock)
        self._resets = Resets(stepper, self._watcher, scheme)
        self._passage = passages(lanes, scheme)
        self._run = clock.t_end - clock.t_start
        self._max_step = clock.max_step
        if scheme.adaptive and self._watcher.is_needed and not self._watcher.is_linear():
            self._max_step = jnp.minimum(clock.max_step, _LONGEST_BENDING_STEP * self._run)

    def start(self, state: State) -> Position:
        count = state.moving.shape[-1]
        t, whole = jnp.full(count, self._clock.t_start), jnp.zeros(count, jnp.int32)
        pace = jnp.full(count, jnp.minimum(1e-6 * self._run, self._max_step))
        return Position(
            state,
            whole.astype(jnp.int8),
            t,
            pace if self._scheme.adaptive else whole,
            jnp.full_like(t, _PATIENCE),
            self._stepper.draw_bits(whole),
            self._resets.start(state, t) if self._scheme.resets else None,
            whole.astype(bool) if self._differentiable else None,
        )

    def time(self, position: Position) -> Array:
        return position.t

    def active(self, position: Position, stop: Array) -> Bool[Array, " members"]:
        behind = (position.t if self._scheme.adaptive else position.pace) < stop
        if self._scheme.adaptive and position.events is not None:
            behind |= self._resets.is_due(position.events)
        if self._scheme.adaptive and position.adrift is not None:
            behind |= position.adrift
        return behind & (position.status == Status.OK)

    def is_short_of(self, position: Position, stop: Array) -> Bool[Array, ""]:
        return any_in_batch(self.active(position, stop))

    def advance(self, position: Position, notes: Notes, stop: Array) -> tuple[Position, Notes]:
        state, status, t, pace, _, _, events, adrift = position
        active = self.active(position, stop)
        goal, is_past_jump = self._goal(position, stop)
        span = h = jnp.where(active, goal - t, 0)
        if events is not None:
            h = self._resets.trial(events, span)
        attempt = stop_gradient(self._attempt(position, h))
        levels = (
            None if events is None else stop_gradient(self._stepper.levels(attempt.state, t + h))
        )
        ends, failures = h == span, {}

        accepted, proposal = active, pace
        if self._scheme.adaptive:
            accepted, proposal = stop_gradient(self._control(position, attempt, h, levels))
            accepted &= active
        elif attempt.converged is not None:
            failures[Status.NOT_CONVERGED] = active & ~attempt.converged

        reached, finding, keeps_pace = attempt.state, None, ~active
        if events is not None and levels is not None:
            finding = self._resets.examine(
                events, reached, levels, *stop_gradient((h, span)), accepted
            )
            accepted = finding.accepted
            # While the root finder works, the step that it searches keeps its size.
            keeps_pace |= finding.retry | (events.search.tries > 0)
            failures[Status.TOO_MANY_RESETS] = finding.piled_up
            failures[Status.DIVERGED] = finding.diverged

        firing = None if finding is None else finding.fired
        if self._differentiable:
            reached, h, firing = self._retake(position, reached, jnp.where(accepted, h, 0), finding)
        after, spikes, is_done = reached, None, accepted & ends
        if finding is not None and firing is not None:
            increments = functools.partial(self._increments, position)
            after, spikes, events = self._resets.fire(
                finding, firing, reached, t, h, self._usual(position), increments
            )
            is_done &= ~self._resets.is_due(events)
        if adrift is not None:
            moves = is_past_jump & ends | (False if firing is None else firing.any(axis=0))
            adrift, is_done = jnp.where(accepted, moves, adrift), is_done & ~moves

        notes = self._recorder.observe(notes, (state, reached), t, h, spikes, accepted)
        arrival = t + h
        arrival = jnp.where(ends, _with_value(goal, arrival), arrival)
        patience = self._patience(position, active, jnp.where(accepted, stop_gradient(h), 0))
        if self._scheme.adaptive:
            pace = jnp.where(keeps_pace, pace, proposal)
            too_small = ~(pace > step_sizes.smallest_step(t, self._clock)) | (patience < 0)
            failures = {Status.STEP_TOO_SMALL: active & too_small} | failures
        else:
            pace = pace + is_done
        if finding is not None:
            by_resets = keeps_pace | finding.fired.any(axis=0) if self._scheme.adaptive else True
            failures[Status.TOO_MANY_RESETS] |= active & (patience < 0) & by_resets
        for failure, flags in failures.items():
            status = jnp.where(flags, jnp.int8(failure), status)
        state, t = choose(accepted, (after, arrival), (state, t))
        bits = self._stepper.draw_bits(pace)
        return Position(state, status, t, pace, patience, bits, events, adrift), notes

    def _attempt(self, position: Position, h: Array) -> Attempt:
        return self._stepper.attempt(position.state, position.t, h, self._increments(position, h))

    def _usual(self, position: Position) -> Float[Array, " members"]:
        """The length of a step that nothing cuts short."""
        return position.pace if self._scheme.adaptive else jnp.full_like(position.t, self._clock.dt)

    def _goal(self, position: Position, stop: Array) -> tuple[Float[Array, " members"], Any]:
        """Where the step is to end, and whether that is just past a stimulus's jump."""
        if not self._scheme.adaptive:
            return self._clock.time(position.pace + 1), False
        t, limit, is_past_jump = position.t, stop, False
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
        return jnp.where(t + 1.01 * position.pace < limit, t + position.pace, limit), is_past_jump

    def _increments(self, position: Position, h: Array) -> Array | None:
        """Part of a step gets that part of the step's noise."""
        if not self._scheme.draws:
            return None
        length = jnp.maximum(self._clock.length(position.pace), 1e-9 * self._clock.dt)
        scale = (h * jax.lax.rsqrt(length)).astype(self._scheme.dtype)
        return self._stepper.once(noise.normals(position.bits, self._scheme.draws) * scale)

    def _control(
        self, position: Position, attempt: Attempt, h: Array, levels: Array | None
    ) -> tuple[Bool[Array, " members"], Float[Array, " members"]]:
        """Whether an adaptive step is short enough, and the size for the next."""
        state, t, pace, events = position.state, position.t, position.pace, position.events
        error = self._stepper.once(step_sizes.squared_error(state, attempt, self._clock))
        passes, growth = error <= 1, step_sizes.growth(error, self._scheme.solver.order(None))
        if self._watcher.is_needed:
            ends = None if events is None or levels is None else (events.levels, levels)
            shortest = jnp.maximum(
                _SHORTEST_WATCHED_STEP * self._run, 64 * EDGE_BLUR * self._clock.rounding()
            )
            limit = self._watcher.growth(state, attempt, t, h, ends)
            limit = self._stepper.once(jnp.where(h > shortest, limit, 10))
            passes, growth = passes & (limit >= 1), jnp.where(limit < growth, limit, growth)
        proposal = jnp.minimum(h * growth, self._max_step)
        # A step that a stop cut short says little about the size that would have worked.
        proposal = jnp.where(passes & (h < 0.99 * pace), jnp.maximum(pace, proposal), proposal)
        return passes if events is None else passes | (events.search.tries > 0), proposal

    def _patience(self, position: Position, active: Array, gained: Array) -> Array:
        """It runs out where steps or resets come so fast that the run would never end."""
        slowest = self._run / MAX_STEPS
        if not self._scheme.adaptive:
            slowest = jnp.minimum(slowest, 1e-3 * self._clock.dt)
        patience = position.patience + gained * (1 / slowest) - active
        return jnp.where(patience < _PATIENCE, patience, _PATIENCE)

    def _retake(
        self, position: Position, reached: State, h: Array, finding: Finding | None
    ) -> tuple[State, Array, Array | None]:
        """The step with its derivatives: its end, its length and the thresholds to fire now."""
        t, firing = position.t, None
        if finding is not None:

            def levels_after(length: Array) -> Array:
                return self._stepper.levels(self._attempt(position, length).state, t + length)

            times = t, h, self._length_to_jump(t, h)
            reach = self._resets.reach(self._usual(position))
            h, firing = time_resets(
                self._stepper, levels_after, reached, times, finding.fired, reach
            )
        if self._passage is None:
            return jax.tree.map(_with_value, reached, self._attempt(position, h).state), h, firing
        # A step that holds a jump grows at the rate of its end, not at the mean of its stages.
        has_jumped, missing, final_rate = self._passage(position.state, reached, t, h)
        length = jnp.where(has_jumped, stop_gradient(h), h)
        moving, held = self._attempt(position, length).state
        moving += missing + final_rate * (h - length).astype(moving.dtype)
        return jax.tree.map(_with_value, reached, State(moving, held)), h, firing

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
