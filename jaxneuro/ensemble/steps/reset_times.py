"""The derivatives of the times of resets, to any order, by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ...programs import any_in_batch
from ...stepping.events import Flags
from .motion import Motion
from .state import TileState


class Firing(NamedTuple):
    length: Float[Array, " members"]
    """The step's length. It has the value that it had, and moves with the thresholds in `now`."""
    now: Flags
    """The thresholds to fire. The others that were reached follow, after steps of length zero."""


def time_resets(
    motion: Motion,
    levels_after: Callable[[Array], Array],
    reached: TileState,
    times: tuple[Array, Array, Array],
    fired: Flags,
    reach: Array,
    touched: Flags | None,
) -> Firing:
    """Let a step that ends on thresholds follow them.

    Args:
        levels_after: The thresholds after a step of a given length.
        times: The step's start, its length, and the length to use where a level jumped past zero.
        reach: How long ago a level may have passed zero at its present rate, unless it jumped.
        touched: The levels that a noisy path has only touched. They fire at a fixed time.
    """
    t, h, to_jump = times

    def follow() -> Firing:
        length = stop_gradient(h)
        levels, rates = stop_gradient(jax.jvp(levels_after, (length,), (jnp.ones_like(h),)))
        crossed = fired & (rates > 0) & (levels <= reach * rates)
        crossed = crossed if touched is None else crossed & ~touched
        now = fired
        if len(fired) > 1:
            end = stop_gradient(t + h)
            now = jax.lax.cond(
                any_in_batch(fired.sum(axis=0) > 1),
                lambda: _first_to_fire(motion, reached, end, levels, fired, crossed),
                lambda: fired,
            )
        leading = now & crossed
        moves = leading.any(axis=0)
        weights = 1 / jnp.where(leading, rates, 1)

        def gap(trial: Array) -> Array:
            return jnp.where(
                moves, jnp.where(leading, weights * levels_after(trial), 0).sum(0), trial
            )

        # Only the derivatives of `gap` count, so it need not be zero.
        root = jax.lax.custom_root(
            gap, length, lambda _, known: known, lambda linear, y: y / linear(jnp.ones_like(y))
        )
        return Firing(jnp.where(moves, root, jnp.where(now.any(axis=0), to_jump, h)), now)

    return jax.lax.cond(any_in_batch(fired), follow, lambda: Firing(h, fired))


def _first_to_fire(
    motion: Motion, state: TileState, t: Array, levels: Array, fired: Flags, crossed: Flags
) -> Flags:
    """Those that can fire before the others of the same instant, without changing the outcome.

    Resets that act on each other fire together, and share the mean of their times' derivatives.
    """
    jumped = fired & ~crossed
    first = jnp.where(jumped.any(axis=0), jumped, fired & (jnp.cumsum(fired, axis=0) == 1))
    affected = motion.levels(motion.reset(state, t, first)[0], t)
    first |= fired & ~_agree(affected, levels, state)
    rest = fired & ~first
    between, early = motion.reset(state, t, first)
    in_turn, late = motion.reset(between, t, rest)
    together, spikes = motion.reset(state, t, fired)
    same_state = _agree(in_turn.joined(), together.joined(), state).all(axis=0)
    same_spikes = (early.astype(jnp.int8) + late == spikes).reshape(-1, len(t)).all(axis=0)
    still_due = (~rest | _agree(motion.levels(between, t), levels, state)).all(axis=0)
    return jnp.where(same_state & same_spikes & still_due, first, fired)


def _agree(a: Array, b: Array, state: TileState) -> Array:
    """Equal but for roundings of numbers as large as the state's."""
    size = jnp.abs(a) + jnp.abs(state.moving).max(axis=0)
    return jnp.abs(a - b) <= 16 * jnp.finfo(a.dtype).eps * size
