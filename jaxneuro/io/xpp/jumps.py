"""Rounding, remainders and angles, written so that the phase functions can locate their jumps.

Those find a jump by its comparison, and hold the comparison's result while they step up to it. So
each function here has one comparison, whose level passes through zero at every jump, and is smooth
across the jump while that result is held. The values are those of the plain functions.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def _cell(x: Array, below: Array) -> Array:
    """`below`, the whole number under `x`: the nearest even one or the nearest odd one."""
    nearest = jnp.round(x)
    is_even = jnp.fmod(below, 2) == 0
    # The level is a triangular wave. It keeps its slope at zero, which `abs` would lose.
    away = jnp.where(nearest == below, x - nearest, nearest - x)
    least = jnp.finfo(away.dtype).tiny
    away = away + jax.lax.stop_gradient(jnp.maximum(away, least) - away)
    even, odd = 2 * jnp.floor((x + 0.5) / 2), 2 * jnp.floor((x - 0.5) / 2) + 1
    return jnp.where(jnp.where(is_even, away, -away) > 0, even, odd)


def floor(x: Array) -> Array:
    return _cell(x, jnp.floor(x))


def ceil(x: Array) -> Array:
    return -floor(-x)


def trunc(x: Array) -> Array:
    size = floor(jnp.where(jnp.signbit(x), -x, x))
    return jnp.where(jnp.signbit(x), -size, size)


def mod(x: Array | float, y: Array | float) -> Array:
    size = jnp.where(jnp.signbit(y), -y, y)
    remainder = jnp.fmod(x, size)
    wraps = jnp.signbit(remainder) & (remainder != 0)
    below = jnp.round((x - remainder) / size) - wraps
    cell = _cell(x / size, below)
    # XPPAUT adds y, not its size, to a negative remainder.
    lift = jnp.where(wraps, y, 0)
    return remainder + lift + jax.lax.stop_gradient(below - cell) * size


def atan2(y: Array | float, x: Array | float) -> Array:
    is_under = jnp.signbit(y)
    level = y + jnp.where(is_under, -1, 1) * jnp.finfo(jnp.result_type(y)).tiny
    turns = jnp.where(level > 0, 1, 0) - jnp.where(is_under, 0, 1)
    return jnp.arctan2(y, x) + jnp.where(jnp.signbit(x), 2 * jnp.pi * turns, 0)
