"""Every zero and turning point of a function of phase, with derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..programs import any_in_batch
from . import bracket
from .batches import Tree, over_values
from .staging import when

MAX_ZEROS = 32
Function = Callable[[Array], Array]


class Zeros(NamedTuple):
    places: Float[Array, " zeros"]
    """Just past each change of sign, in order; then the first knot again, as padding."""
    found: Bool[Array, " zeros"]
    rising: Bool[Array, " zeros"]
    overflows: Bool[Array, ""]

    def map(self, function: Callable[[Array], Tree], padding: Tree) -> Tree:
        """The function at each place that was found. It is not evaluated on the padding."""

        def at(index: Array) -> Tree:
            return when(self.found[index], lambda: function(self.places[index]), padding)

        return lax.map(at, jnp.arange(MAX_ZEROS))


def value_and_slope(function: Function) -> Callable[[Array], tuple[Array, Array]]:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))


def slope_of(function: Function) -> Function:
    return lambda x: value_and_slope(function)(x)[1]


def sign_changes(function: Function, knots: Array, values: Array, tolerance: float) -> Zeros:
    """Between sorted knots with those values. The function must have no derivatives."""
    flips = (values[:-1] < 0) != (values[1:] < 0)
    [lows] = jnp.nonzero(flips, size=MAX_ZEROS)
    count = jnp.minimum(flips.sum(), MAX_ZEROS)

    def locate(state: tuple[Array, Array]) -> tuple[Array, Array]:
        index, places = state
        low = lows[index]
        at_low = jnp.where(index < count, values[low], 0)
        place = bracket.root(function, knots[low], knots[low + 1], at_low, tolerance)
        return index + 1, places.at[index].set(place)

    first = jnp.int32(0), jnp.full(MAX_ZEROS, knots[0])
    places = lax.while_loop(lambda state: any_in_batch(state[0] < count), locate, first)[1]
    return Zeros(places, jnp.arange(MAX_ZEROS) < count, values[lows] < 0, flips.sum() > MAX_ZEROS)


def moving_root(
    function: Function, low: Array, high: Array, is_root: Array, tolerance: float
) -> Float[Array, ""]:
    """The root between two ends, if there is one, with the derivatives that keep it one."""

    def fixed(x: Array) -> Array:
        return lax.stop_gradient(function(x))

    root = bracket.root(fixed, low, high, jnp.where(is_root, fixed(low), 0), tolerance)

    def divide(linear: Function, value: Array) -> Array:
        slope = linear(jnp.ones(()))
        return value / jnp.where(slope == 0, jnp.inf, slope)

    def level(x: Array) -> Array:
        return jnp.where(is_root, function(x), x - root)

    return lax.custom_root(level, root, lambda _, found: found, divide)


def with_turning_points(
    function: Function, knots: Array, more: Array | None = None
) -> tuple[Array, Array]:
    """More knots, between which the function is monotonic, and its values at them.

    `more` are further knots to start from, among which NaN is padding that costs nothing.
    """
    evaluate = value_and_slope(function)
    if more is None or not len(more):
        values, slopes = over_values(evaluate, knots, 8)
    else:
        knots, zeros = jnp.sort(jnp.concatenate([knots, more])), (jnp.zeros(()),) * 2
        found = over_values(lambda x: when(~jnp.isnan(x), lambda: evaluate(x), zeros), knots, 8)
        kept = jnp.minimum(jnp.arange(len(knots)), (~jnp.isnan(knots)).sum() - 1)
        knots, values, slopes = (each[kept] for each in (knots, *found))
    turns = sign_changes(slope_of(function), knots, slopes, 1e-8)
    knots = jnp.concatenate([knots, turns.places])
    order = jnp.argsort(knots)
    return knots[order], jnp.concatenate([values, turns.map(function, values[0])])[order]
