"""A bracketing root finder that takes one iteration at a time, for every member at once.

It finds the step length at which `progress`, -1 at length 0, reaches zero. The method is
Anderson-Björck false position, with bisection where that is slow or the value is not finite.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..programs import any_in_batch

_TRIES_BEFORE_BISECTING = 6
_MAX_TRIES = 120


class Bracket(NamedTuple):
    low: Float[Array, " members"]
    at_low: Float[Array, " members"]
    high: Float[Array, " members"]
    at_high: Float[Array, " members"]
    trial: Float[Array, " members"]
    tries: Int[Array, " members"]
    """Zero while no search is under way. Then the other fields mean nothing."""


def idle(like: Float[Array, " members"]) -> Bracket:
    zeros = jnp.zeros_like(like)
    return Bracket(zeros, zeros, zeros, zeros, zeros, jnp.zeros(like.shape, jnp.int32))


def refine(
    search: Bracket, length: Array, progress: Array, tolerance: Array
) -> tuple[Bracket, Bool[Array, " members"]]:
    """Take in a trial. Returns the narrowed bracket, and whether its `trial` must be tried.

    A search ends on the far side of the root, so that a threshold fires once only.
    """
    progress = progress.astype(length.dtype)
    searching = search.tries > 0
    low = jnp.where(searching, search.low, 0)
    at_low = jnp.where(searching, search.at_low, -1)
    short = progress < 0

    # The end that stays has its value scaled down, so that it does not hold the search back.
    replaced = jnp.where(short, at_low, search.at_high)
    damping = 1 - progress / jnp.where(searching & (replaced != 0), replaced, jnp.inf)
    damping = jnp.where(damping > 0, damping, 0.5)
    was_short = search.tries % 2 == 0
    damping = jnp.where(searching & (short == was_short), damping, 1)

    overshoot_is_small = (length - low) * progress <= tolerance * (progress - at_low)
    # Trials lie half a tolerance past the middle, so bisection narrows to one tolerance at best.
    arrived = ~short & (overshoot_is_small & (progress < 1) | (length - low <= 2 * tolerance))
    at_high = jnp.where(short, search.at_high * damping, progress)
    at_low = jnp.where(short, progress, at_low * damping)
    low, high = jnp.where(short, length, low), jnp.where(short, search.high, length)

    secant = low + (high - low) * at_low / (at_low - at_high)
    rounds = search.tries // 2
    bisect = ~(at_high < jnp.inf) | (rounds >= _TRIES_BEFORE_BISECTING) & (rounds % 2 == 0)
    trial = jnp.minimum(jnp.where(bisect, (low + high) / 2, secant) + tolerance / 2, high)
    # `tries` counts in twos; its lowest bit remembers the side on which this trial fell.
    tries = 2 * (rounds + 1) + ~short
    retry = jnp.where(short, searching & (length < search.high), ~arrived) & (rounds < _MAX_TRIES)
    return Bracket(low, at_low, high, at_high, trial, tries), retry


def root(
    function: Callable[[Array], Array], low: Array, high: Array, at_low: Array, tolerance: float
) -> Float[Array, ""]:
    """Just past where `function` leaves the sign of `at_low`; `high` if it never does.

    It has no derivatives, and `function` must close over nothing that has.
    """

    def iterate(state: tuple[Bracket, Array, Array]) -> tuple[Bracket, Array, Array]:
        search, length, going = state
        progress = function(low + length) / -at_low
        search, retry = refine(search, length, progress, jnp.asarray(tolerance))
        going &= retry
        return search, jnp.where(going, search.trial, length), going

    span = jnp.where(at_low == 0, 0.0, high - low)
    first = idle(span), span, at_low != 0
    return low + lax.while_loop(lambda state: any_in_batch(state[2]), iterate, first)[1]
