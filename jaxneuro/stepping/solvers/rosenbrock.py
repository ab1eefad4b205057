"""The Rosenbrock scheme RODAS5 (Di Marzo 1993), stiff or not.

diffrax's stiff solvers iterate inside each stage, which takes several times as long to compile and
to run in a batch.
"""

import functools
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, PyTree

from ...core.types import State
from ...numerics.linear import LARGEST_UNROLLED, solver_for
from ...programs import as_smooth, as_sparse
from .runge_kutta import Term
from .stride import FEEDBACK, GAMMA, ORDER, POINTS

# What the stages come to for the time itself, whose rate is 1.
_TIME_STAGES = np.linalg.solve(np.eye(8) / GAMMA - FEEDBACK, np.ones(8))
_NODES = POINTS[:8] @ _TIME_STAGES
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
                solver_for(jnp.subtract(units[1:, 1:] / GAMMA, slopes[:, 1:])),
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
            point = mixed(POINTS[row], y)
            rate = change(node, point) if row else first
            stages.append(solve(factored, mixed(FEEDBACK[row], own_time * ageing) + rate))
        end, bends = point + stages[-1], tuple(mixed(row, 0.0) for row in _BENDS)
        # The last stage is blind to what the Jacobian does not show, as in y' = cos(t) or at a
        # jump. The dense output's defect sees that; solving twice takes the stiff part out of it.
        inside, slope = jax.jvp(lambda s: _quartic(s, y, end, *bends), (_PROBE,), (1.0,))
        defect = solve(factored, solve(factored, slope - change(_PROBE, inside))) / GAMMA
        error = jnp.maximum(jnp.abs(stages[-1]), jnp.abs(defect))
        dense = {"y0": y0, "y1": unravel(end), "bends": tuple(map(unravel, bends))}
        return dense["y1"], unravel(error), dense, None, diffrax.RESULTS.successful
