"""Shared fixed steps for a network whose spikes are delivered one by one.

A step costs a few passes over the cells, and each spike its own edges. Where the scheme is
`cellwise`, a cell spikes and resets at a time interpolated inside the step, and a synapse makes up
for the part of the step that it has missed (Hansel et al. 1998; Shelley and Tao 2001).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...core.dynamics import Dynamics
from ...programs import any_in_batch
from .delays import Earlier
from .lanes import per_member
from .lockstep import Lockstep, Outcome, Position
from .state import TileState, at_instant


class Spiking(Lockstep):
    """A position's `armed` holds, for each threshold, the latest step that left it above zero."""

    def start(self, state: TileState) -> Position:
        position = super().start(self._motion.paced(state, self._clock.t_start))
        levels = self._motion.levels(position.state, self._clock.t_start)
        return position._replace(armed=jnp.where(levels < 0, -2, -1).astype(jnp.int32))

    def _end_step(
        self, position: Position, earlier: Earlier, reached: TileState, t: Array, h: Array
    ) -> Outcome:
        end, step, is_cellwise = t + h, position.step, self._scheme.cellwise
        can_kick = self._lanes.first().at(0.0).post().can_kick
        # Otherwise a spike arrives at the nearest step's end.
        times = end, end + (self._delays.blur if is_cellwise else h * (0.5 - 1e-6))
        touched = self._touched(position, reached, t, h) if self._scheme.bridge else None
        if not is_cellwise:
            reached = self._chance.jumped(reached, end, h, step)
            if can_kick:
                earlier, reached = self._delays.carry(earlier, reached, times)
        outcome = self._fire(Outcome(reached, position.armed, earlier), step, times, touched)
        if is_cellwise:
            outcome = outcome._replace(state=self._chance.jumped(outcome.state, end, h, step))
        if can_kick or (is_cellwise and self._scheme.jumps):
            outcome = self._cascade(outcome, step, times)
        learnt = self._delays.learnt(outcome.state, end, jnp.asarray(outcome.spikes), outcome.early)
        return outcome._replace(state=learnt)

    def _fire(
        self, outcome: Outcome, step: Array, times: tuple[Array, Array], touched: Array | None
    ) -> Outcome:
        """A cell that has spiked in this step already waits for the next."""
        is_inside = self._scheme.cellwise and outcome.spikes is None

        def member(
            dynamics: Dynamics, state: TileState, t: Array, step: Array, *flags: Array
        ) -> tuple[Any, ...]:
            y = state.joined()
            post, h = at_instant(dynamics, t, y.dtype).post(), self._clock.dt.astype(y.dtype)
            y, *rest = post.fire_few((t, h, step), y, *flags, is_cellwise=is_inside)
            return TileState.split(y, len(state.held)), *rest

        when = per_member(times[0]), per_member(step)
        state, above, spikes, early = self._lanes.map(member)(
            outcome.state, *when, outcome.armed, touched, outcome.spikes
        )
        # A cell's spike absorbs the kicks of the same step.
        spiked = spikes if outcome.spikes is None else spikes | outcome.spikes
        earlier, state = self._delays.carry(outcome.earlier, state, times, spikes, spiked, early)
        return Outcome(state, above, earlier, spiked, early if is_inside else outcome.early)

    def _cascade(self, outcome: Outcome, step: Array, times: tuple[Array, Array]) -> Outcome:
        """Fire the cells that kicks have lifted over a threshold, in turn."""

        def has_lifted(outcome: Outcome) -> Array:
            spiked = jnp.asarray(outcome.spikes)
            levels = self._motion.levels(outcome.state, times[0])
            is_new = (levels >= 0) & (jnp.asarray(outcome.armed) < step - 1)
            return any_in_batch(is_new.reshape(-1, *spiked.shape) & ~spiked)

        def again(loop: tuple[Outcome, Array]) -> tuple[Outcome, Array]:
            return (outcome := self._fire(loop[0], step, times, None)), has_lifted(outcome)

        return jax.lax.while_loop(
            lambda loop: any_in_batch(loop[1]), again, (outcome, has_lifted(outcome))
        )[0]
