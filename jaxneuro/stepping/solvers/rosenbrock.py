"""The Rosenbrock scheme RODAS5 (Di Marzo 1993), stiff or not.

diffrax's stiff solvers iterate inside each stage, which takes several times as long to compile and
to run in a batch.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from ...core.types import State
from ...numerics.linear import LARGEST_UNROLLED, inverse, mix, solver_for
from ...programs import as_smooth, as_sparse
from .runge_kutta import Term

ORDER = 5
_GAMMA = 0.19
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
_A, _C = (np.array([np.pad(row, (0, 8 - len(row))) for row in t]) for t in (_POINTS, _FEEDBACK))
# What the stages come to for the time itself, whose rate is 1.
_TIME_STAGES = np.linalg.solve(np.eye(8) / _GAMMA - _C, np.ones(8))
_NODES = _A[:8] @ _TIME_STAGES
_PROBE = 0.75  # A share of the step that is far from every stage.
# For the dense output of order 4. The figures are those of OrdinaryDiffEq.jl.
_BENDS = np.reshape(
    [
        *(27.354592673333357, -6.925207756232857, 26.40037733258859, 0.5635230501052979),
        *(-4.699151156849391, -1.6008677469422725, -1.5306074446748028, -1.3929872940716344),
        *(44.19024239501722, 0.0, 202.93261852171622, -35.5669339789154),
        *(-181.91095152160645, 3.4116351403665033, 2.5793540257308067, 2.2435122582734066),
        *(-44.0988150021747, 0.0, -181.26175034586677, 56.99302194811676),
        *(183.21182741427398, -7.480257918273637, -5.792426076169686, -5.32503859794143),
    ],
    (3, 8),
)


def _quartic(s: Array | float, y0: Array, y1: Array, a: Array, b: Array, c: Array) -> Array:
    return (y0 + s * ((y1 - y0) + (1 - s) * (a + s * (b + s * c)))).astype(y0.dtype)


class _Quartic(diffrax.AbstractLocalInterpolation):
    t0: Any
    t1: Any
    y0: PyTree[Array]
    y1: PyTree[Array]
    bends: tuple[PyTree[Array], ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> PyTree[Array]:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        s = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0)
        return jax.tree.map(functools.partial(_quartic, s), self.y0, self.y1, *self.bends)


class Rodas5(diffrax.AbstractAdaptiveSolver[None]):
    """Of order 5, and L-stable. A step takes one Jacobian, by autodiff, and iterates nothing."""

    term_structure: ClassVar[Any] = diffrax.ODETerm
    interpolation_cls: ClassVar[Any] = _Quartic

    def order(self, terms: Term | None) -> int:
        return ORDER

    def init(self, terms: Term, t0: Any, t1: Any, y0: Array, args: object) -> None:
        return None

    def func(self, terms: Term, t0: Any, y0: Array, args: object) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: Term,
        t0: Any,
        t1: Any,
        y0: PyTree[Array],
        args: object,
        solver_state: None,
        made_jump: ArrayLike,
    ) -> tuple[PyTree[Array], PyTree[Array], dict[str, Any], None, diffrax.RESULTS]:
        (y, unravel), control = ravel_pytree(y0), terms.contr(t0, t1)

        def change(share: ArrayLike, point: State) -> State:
            now = t0 + share * (t1 - t0)
            return ravel_pytree(terms.vf_prod(now, unravel(point), args, control))[0]

        mark = as_sparse if len(y) <= LARGEST_UNROLLED else as_smooth

        @jax.jit
        @mark
        def linearised(y: State) -> tuple[State, State, jax.tree_util.Partial]:
            first, linear = jax.linearize(change, jnp.zeros((), y.dtype), y)
            units = np.eye(len(y) + 1, dtype=y.dtype)
            slopes = jax.vmap(linear, (0, 1), 1)(units[0], units[1:])
            # At an infinite slope, as of a root at 0, the error's estimate keeps the step short.
            slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
            return (
                first,
                slopes[:, 0],
                solver_for(jnp.subtract(units[1:, 1:] / _GAMMA, slopes[:, 1:])),
            )

        first, ageing, factored = linearised(y)
        solve = jax.jit(mark(lambda factored, right: factored(right)))
        stages: list[State] = []

        def mixed(weights: np.ndarray, start: State | float) -> State:
            terms = (
                weight * stage
                for weight, stage in zip(weights.tolist(), stages, strict=False)
                if weight
            )
            return jnp.asarray(sum(terms, start))

        point = y
        for row, (node, own_time) in enumerate(
            zip(_NODES.tolist(), _TIME_STAGES.tolist(), strict=True)
        ):
            point = mixed(_A[row], y)
            rate = change(node, point) if row else first
            stages.append(solve(factored, mixed(_C[row], own_time * ageing) + rate))
        end, bends = point + stages[-1], tuple(mixed(row, 0.0) for row in _BENDS)
        # The last stage is blind to what the Jacobian does not show, as in y' = cos(t) or at a
        # jump. The dense output's defect sees that; solving twice takes the stiff part out of it.
        inside, slope = jax.jvp(lambda s: _quartic(s, y, end, *bends), (_PROBE,), (1.0,))
        defect = solve(factored, solve(factored, slope - change(_PROBE, inside))) / _GAMMA
        error = jnp.maximum(jnp.abs(stages[-1]), jnp.abs(defect))
        dense = {"y0": y0, "y1": unravel(end), "bends": tuple(map(unravel, bends))}
        return dense["y1"], unravel(error), dense, None, diffrax.RESULTS.successful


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
    solve = inverse(jnp.eye(len(y)) - _GAMMA * h * jacobian, any_pivot=True) * _GAMMA

    def stage(index: Array, stages: Array) -> Array:
        point = y + mix(jnp.asarray(_A)[index], stages)
        change = h * drift(point) + mix(jnp.asarray(_C)[index], stages)
        return lax.dynamic_update_index_in_dim(stages, mix(change, solve.T), index, 0)

    stages = lax.fori_loop(0, 8, stage, jnp.zeros((8, len(y))))
    rounding = 1e-13 * h * mix(mix(jnp.abs(y), jnp.abs(jacobian).T), jnp.abs(solve).T)
    return Stride(y + mix(_A[-1], stages), stages[-1], rounding, solve / _GAMMA, stages[0])
