"""Building blocks of gating kinetics that are smooth everywhere and vectorise on a CPU."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

# B_2k / (2k)! for k = 7 down to 1. Within the radius the next term is below rounding error.
_SERIES = (
    1 / 74724249600,
    -691 / 1307674368000,
    1 / 47900160,
    -1 / 1209600,
    1 / 30240,
    -1 / 720,
    1 / 12,
)
_SERIES_RADIUS = 0.5


@jax.jit  # By this name, phase analysis knows that its branches join smoothly.
def linoid(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """x / (1 - exp(-x)), with accurate derivatives of high order through the 0/0 at x = 0."""
    is_near = jnp.abs(x) < _SERIES_RADIUS
    # Each branch gets a harmless argument where it is unused, or its NaN would reach derivatives.
    near, far = jnp.where(is_near, x, 0.0), jnp.where(is_near, 1.0, x)
    even = 0.0
    for coefficient in _SERIES:
        even = (even + coefficient) * (near * near)
    return jnp.where(is_near, 1 + near / 2 + even, far / (1 - jnp.exp(-far)))


def sigmoid(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """1 / (1 + exp(-x)), in a form that cannot overflow."""
    return 0.5 * (1 + jnp.tanh(0.5 * x))


def gating(x: Array, opening: ArrayLike, closing: ArrayLike) -> Array:
    """The rate of change of the open fraction `x` of two-state gates."""
    return (1 - x) * opening - x * closing
