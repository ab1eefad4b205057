"""A tile's state, and a member's stimuli as a step sees them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...core.dynamics import Dynamics
from ...numerics.batches import over_rows


class TileState(NamedTuple):
    """A tile's state. The solver advances `moving`; `held` changes only by jumps."""

    moving: Float[Array, "moving members"]
    held: Float[Array, "held members"]

    @classmethod
    def split(cls, y: Array, held_size: int) -> "TileState":
        return cls(y[: len(y) - held_size], y[len(y) - held_size :])

    def joined(self) -> Array:
        return jnp.concatenate(self) if len(self.held) else self.moving


def during_step(
    dynamics: Dynamics, t: Array, start: Array, end: Array, dtype: np.dtype
) -> Dynamics:
    """The model with its stimuli as a solver sees them at `t`, inside a step."""
    return dynamics.frozen(lambda stimulus: jnp.asarray(stimulus.within(t, start, end), dtype))


def at_instant(dynamics: Dynamics, t: Array, dtype: np.dtype) -> Dynamics:
    return dynamics.frozen(lambda stimulus: jnp.asarray(stimulus(t), dtype))


def nan_unless_finite(state: TileState) -> Float[Array, " members"]:
    """Zero for a member whose state is finite."""
    return over_rows(jnp.add, 0 * state.moving)
