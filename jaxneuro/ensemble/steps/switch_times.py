"""What the motion of a jump in the drift adds to a first derivative.

A solver's stages each stay on their side of a jump, so their derivative misses that the jump comes
sooner or later. The missing part is the jump's size times the shift of its time: the saltation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ...core.dynamics import Dynamics
from ...core.stimulus import Stimulus
from ...numerics.batches import choose
from ...programs import Switched, any_in_batch
from ...stepping.bounds import within_bounds
from ..plan import Scheme
from .lanes import Lanes, per_member
from .state import TileState

_MAX_SWITCHES = 256
"""A step that holds a jump evaluates the drift twice for each comparison."""
_LOOK_AHEAD = 1.25  # In steps.

Point = tuple[Array, Array]
"""A time, and the variables that move."""


class Passage(NamedTuple):
    has_jumped: Bool[Array, " members"]
    change: Float[Array, "moving members"]
    """Zero, with the derivative that the step's end lacks."""
    final_rate: Float[Array, "moving members"]
    """The drift at the step's end where it has jumped, and zero elsewhere."""


def follows_switches(drift: Switched, scheme: Scheme) -> bool:
    """Noise passes a level again and again, so there a jump has no one time."""
    return not (scheme.noises or scheme.jumps) and 0 < drift.is_jump.sum() <= _MAX_SWITCHES


def passages(
    lanes: Lanes[Dynamics], scheme: Scheme
) -> Callable[[TileState, TileState, Array, Array], Passage] | None:
    """A function of a step's two states, its start and its length; None if none is needed."""
    if not lanes.differentiable:
        return None
    dynamics = lanes.first()
    t, y = jnp.zeros(()), jnp.zeros(dynamics.size, scheme.dtype)
    if not follows_switches(
        drift_in_step(dynamics, TileState.split(y, scheme.held), t, t + 1), scheme
    ):
        return None
    passage = lanes.map(_member_passage)
    return lambda before, reached, t, h: passage(before, reached, per_member(t), per_member(h))


def drift_in_step(dynamics: Dynamics, state: TileState, t: Array, h: Array) -> Switched:
    """A function of a point. Stimuli are straight lines, which hides their own comparisons."""

    def line(stimulus: Stimulus) -> tuple[Array, Array]:
        length = jnp.where(h > 0, h, 1)
        first, last = (jnp.asarray(stimulus.within(at, t, t + length)) for at in (t, t + length))
        return first, stop_gradient((last - first) / length)

    def drift(now: Array, moving: Array) -> Array:
        each = iter(lines)

        def value(_: Stimulus) -> Array:
            first, slope = next(each)
            return (first + (now - t) * slope).astype(moving.dtype)

        y = TileState(moving, state.held).joined()
        return dynamics.frozen(value).drift(now, y)[: len(moving)]

    lines = [line(stimulus) for stimulus in dynamics.stimuli]
    return Switched(drift, t, state.moving, nested=True)


def _member_passage(
    dynamics: Dynamics, before: TileState, reached: TileState, t: Array, h: Array
) -> Passage:
    drift = drift_in_step(dynamics, before, t, h)
    start, end, h = stop_gradient(((t, before.moving), (t + h, reached.moving), h))
    free = jnp.zeros(drift.count, jnp.int8)

    def rate(sides: Array, at: Point) -> Array:
        return stop_gradient(within_bounds(dynamics, at[1], drift(sides, *at)))

    def rises_at(rates: Array) -> Array:
        direction = jnp.ones_like(t), rates
        return stop_gradient(jax.jvp(lambda *at: drift.levels(*at)[0], start, direction)[1])

    # A state that slides along a level may pass it with inner stages only, so look ahead too.
    first_rate = rate(free, start)
    ahead = end[0], start[1] + (_LOOK_AHEAD * h).astype(first_rate.dtype) * first_rate
    (levels, old), (final_levels, new), (_, coming) = stop_gradient(
        [drift.levels(*at) for at in (start, end, ahead)]
    )

    def follow() -> Passage:
        rises = rises_at(first_rate)
        # A switch whose level jumps with another switch is left free to follow that one.
        is_close = drift.is_jump & (jnp.abs(levels) <= 2 * h * jnp.abs(rises))
        crossed = is_close & (old != new) & (rises * (final_levels - levels) > 0)
        met = crossed | is_close & (old != coming)
        later = rises_at(rate(jnp.where(met, -old, free), end))
        slides = met & (rises * later < 0)
        crossed |= slides
        # Sliding takes only so much of the jump as keeps the level still (Filippov's rule).
        delays = 1 / jnp.where(crossed, jnp.where(slides, rises - later, rises), jnp.inf)

        turns = np.flatnonzero(drift.is_jump)
        is_past = np.arange(drift.count) < np.append(turns, drift.count)[:, None]
        sides = jnp.where(crossed, jnp.where(is_past, -old, old), free)
        sizes = (jnp.diff(jax.vmap(rate, (0, None))(sides, at), axis=0) for at in (start, end))
        jumps = jnp.where(crossed[turns, None], _least(*sizes), 0)
        has_jumped = (jumps != 0).any()

        def by_delays(amounts: Array) -> Array:
            return (jnp.where(crossed, amounts, 0) * delays)[turns].astype(jumps.dtype) @ jumps

        moved = drift.levels(*choose(has_jumped, (t, before.moving), start))[0]
        final_rate = jnp.where(slides.any(), first_rate + by_delays(rises), rate(free, end))
        change = by_delays(moved - stop_gradient(moved))
        return Passage(has_jumped, change, jnp.where(has_jumped, final_rate, 0))

    nothing = jnp.zeros_like(before.moving)
    may_jump = any_in_batch(drift.is_jump & ((old != new) | (old != coming)))
    return jax.lax.cond(may_jump, follow, lambda: Passage(jnp.asarray(False), nothing, nothing))


def _least(early: Array, late: Array) -> Array:
    """Of two estimates of a jump. They differ in sign where the branches meet, as in a kink."""
    early, late = jnp.where(jnp.isnan(early), late, early), jnp.where(jnp.isnan(late), early, late)
    return jnp.where(early * late > 0, jnp.where(jnp.abs(early) < jnp.abs(late), early, late), 0)
