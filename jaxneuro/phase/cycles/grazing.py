"""Whether a guard may pass through zero and back between a step's ends.

The error control sees only the state. Where the field is simple its steps grow without limit,
whatever the guards do along them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..calling import generic_direction

# Uneven, so that no periodic level looks flat on them.
_SHARES = np.array([0.0, 0.093, 0.228, 0.337, 0.489, 0.608, 0.767, 0.894, 1.0])
_GAPS = np.diff(_SHARES)[:, None]


def uncertainty(
    levels: Callable[[Array], Array], y: Float[Array, " n"], allowed: Float[Array, " n"]
) -> Float[Array, " guards"]:
    """How far the errors that a step is allowed move each level."""
    directions = generic_direction(2 * len(y)).reshape(2, -1)
    changes = jax.vmap(lambda each: jax.jvp(levels, (y,), (each * allowed,))[1])(directions)
    return jnp.abs(jnp.nan_to_num(changes, posinf=0, neginf=0)).sum(axis=0)


def may_hide_a_crossing(
    levels: Callable[[Array], Array],
    ends: Float[Array, "2 n"],
    bends: Float[Array, "2 n"],
    reach: Float[Array, ""],
    noise: Float[Array, " guards"],
) -> Bool[Array, ""]:
    """Each level must run one way, or keep further from zero than it bends.

    The state follows the cubic whose slopes at the `ends` exceed the chord by `bends`, and is
    sampled up to the share `reach` of the step.
    """
    s = reach * _SHARES[:, None]
    states = ends[0] + s * (ends[1] - ends[0]) + s * (1 - s) * ((1 - s) * bends[0] - s * bends[1])
    values = jax.vmap(levels)(states)
    slopes = jnp.diff(values, axis=0) / _GAPS
    turn = jnp.abs(jnp.diff(slopes, axis=0)).max(axis=0)
    sag, clearance = turn * _GAPS.max(), jnp.maximum(values.min(axis=0), -values.max(axis=0))
    # Written so that a level that is NaN, in a branch that the drift does not take, passes.
    return ((jnp.abs(slopes).min(axis=0) < turn) & (clearance < sag) & (sag > noise)).any()
