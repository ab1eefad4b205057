"""Sizing adaptive steps by the solver's estimate of its error."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..plan import Clock
from .motion import Attempt, State, nan_unless_finite, over_rows


def squared_error(state: State, attempt: Attempt, clock: Clock) -> Float[Array, " members"]:
    """As a share of the tolerance; infinite for a step that failed."""
    size = jnp.maximum(jnp.abs(state.moving), jnp.abs(attempt.state.moving))
    shares = attempt.error / (clock.atol + clock.rtol * size)
    error = over_rows(jnp.add, shares**2) / len(shares) + nan_unless_finite(attempt.state)
    usable = ~jnp.isnan(error)
    if attempt.converged is not None:
        usable &= attempt.converged
    return jnp.where(usable, error, jnp.inf)


def growth(error: Float[Array, " members"], order: int) -> Float[Array, " members"]:
    """The factor from a step's size to the next one's."""
    # In float32, because only there does XLA vectorise the logarithm.
    factor = 0.9 * jnp.exp(jnp.log(error.astype(jnp.float32)) * (-0.5 / max(order, 2)))
    return jnp.clip(factor, 0.2, 10.0)


def smallest_step(t: Float[Array, " members"], clock: Clock) -> Float[Array, " members"]:
    return 16 * jnp.finfo(t.dtype).eps * jnp.maximum(jnp.abs(t), 1e-6 * clock.t_end)
