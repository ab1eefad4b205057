"""The coefficients of RODAS5 (Di Marzo 1993), and one step of it that needs no diffrax."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...core.types import State
from ...numerics.linear import inverse, mix

ORDER = 5
GAMMA = 0.19
_SIXTH = [
    -14.09640773051259,
    6.925207756232704,
    -41.47510893210728,
    2.343771018586405,
    24.13215229196062,
]
_POINTS = [
    [],
    [2.0],
    [3.040894194418781, 1.041747909077569],
    [2.576417536461461, 1.622083060776640, -0.9089668560264532],
    [2.760842080225597, 1.446624659844071, -0.3036980084553738, 0.2877498600325443],
    *([*_SIXTH, *[1.0] * count] for count in range(4)),
]
_FEEDBACK = [
    [],
    [-10.31323885133993],
    [-21.04823117650003, -7.234992135176716],
    [32.22751541853323, -4.943732386540191, 19.44922031041879],
    [-20.69865579590063, -8.816374604402768, 1.260436877740897, -0.7495647613787146],
    [-46.22004352711257, -17.49534862857472, -289.6389582892057, 93.60855400400906],
    [34.20013733472935, -14.15535402717690, 57.82335640988400, 25.83362985412365],
    [42.57076742291101, -13.80770672017997, 93.98938432427124, 18.77919633714503],
]
_FEEDBACK[5] += [318.3822534212147]
_FEEDBACK[6] += [1.408950972071624, -6.551835421242162]
_FEEDBACK[7] += [-31.58359187223370, -6.685968952921985, -5.810979938412932]
POINTS, FEEDBACK = (
    np.array([np.pad(row, (0, 8 - len(row))) for row in t]) for t in (_POINTS, _FEEDBACK)
)


class Stride(NamedTuple):
    end: State
    error: State
    rounding: State
    """The share of the error that is due to it."""
    damping: Float[Array, "n n"]
    """Near the identity, except that it removes what is stiff."""
    first_stage: State

    def without_stiffness(self, change: State) -> State:
        damped = mix(change, self.damping.T)
        return 2 * damped - mix(damped, self.damping.T)


def rodas5(drift: Callable[[State], State], y: State, h: Array) -> Stride:
    """For cycles: of an autonomous field, with the stages in a loop, which XLA compiles sooner."""
    jacobian = jax.jacfwd(drift)(y)
    # A bad pivot only gets the step rejected.
    solve = inverse(jnp.eye(len(y)) - GAMMA * h * jacobian, any_pivot=True) * GAMMA

    def stage(index: Array, stages: Array) -> Array:
        point = y + mix(jnp.asarray(POINTS)[index], stages)
        change = h * drift(point) + mix(jnp.asarray(FEEDBACK)[index], stages)
        return lax.dynamic_update_index_in_dim(stages, mix(change, solve.T), index, 0)

    stages = lax.fori_loop(0, 8, stage, jnp.zeros((8, len(y))))
    rounding = 1e-13 * h * mix(mix(jnp.abs(y), jnp.abs(jacobian).T), jnp.abs(solve).T)
    return Stride(y + mix(POINTS[-1], stages), stages[-1], rounding, solve / GAMMA, stages[0])
