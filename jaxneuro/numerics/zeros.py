"""Slopes and roots of a function of one number, with derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import bracket

Function = Callable[[Array], Array]


def slope_of(function: Function) -> Function:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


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
