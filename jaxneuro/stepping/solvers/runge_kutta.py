"""The explicit Runge-Kutta solver that tiles are stepped with."""

from typing import Any, ClassVar

import diffrax
import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike

Solver = diffrax.AbstractSolver[Any]
Term = diffrax.AbstractTerm[Array, Array]


class UnrolledRungeKutta(diffrax.AbstractSolver[None]):
    """An explicit Runge-Kutta method with its stages written out.

    diffrax's own loop over a tableau takes half as long again, and it has no classical RK4.
    """

    term_structure: ClassVar[Any] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Any] = diffrax.LocalLinearInterpolation

    name: str = eqx.field(static=True)
    accuracy: int = eqx.field(static=True)
    nodes: tuple[float, ...] = eqx.field(static=True)
    stages: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    weights: tuple[float, ...] = eqx.field(static=True)
    error_weights: tuple[float, ...] | None = eqx.field(static=True, default=None)

    @classmethod
    def like(cls, solver: Any) -> "UnrolledRungeKutta":
        def floats(values: ArrayLike) -> tuple[float, ...]:
            return tuple(np.asarray(values).tolist())

        tableau = solver.tableau
        return cls(
            type(solver).__name__.lower(),
            solver.order(None),
            floats(tableau.c),
            tuple(floats(row) for row in tableau.a_lower),
            floats(tableau.b_sol),
            floats(tableau.b_error),
        )

    def order(self, terms: Term | None) -> int:
        return self.accuracy

    def init(self, terms: Term, t0: Any, t1: Any, y0: Array, args: None) -> None:
        return None

    def func(self, terms: Term, t0: Any, y0: Array, args: None) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: Term,
        t0: Any,
        t1: Any,
        y0: Array,
        args: None,
        solver_state: None,
        made_jump: ArrayLike,
    ) -> tuple[Array, Array | None, dict[str, Array], None, diffrax.RESULTS]:
        control = terms.contr(t0, t1)
        slopes = [terms.vf_prod(t0, y0, args, control)]
        stage = y0

        def mix(weights: tuple[float, ...]) -> Array:
            products = [w * k for w, k in zip(weights, slopes, strict=True) if w]
            return sum(products[1:], products[0])

        for node, row in zip(self.nodes, self.stages, strict=True):
            stage = y0 + mix(row)
            slopes.append(terms.vf_prod(t0 + node * (t1 - t0), stage, args, control))
        # Most embedded methods take their last slope at the step's end.
        y1 = stage if self.weights == (*self.stages[-1], 0) else y0 + mix(self.weights)
        error = None if self.error_weights is None else mix(self.error_weights)
        dense = {"y0": y0, "y1": y1, "leaving": slopes[0]}
        dense |= {"arriving": slopes[-1]} if y1 is stage else {}
        if (inner := inner_node(self)) in self.nodes:
            dense["inner"] = slopes[1 + self.nodes.index(inner)]
        return y1, error, dense, None, diffrax.RESULTS.successful


def rk4() -> Solver:
    stages = ((0.5,), (0.0, 0.5), (0.0, 0.0, 1.0))
    return UnrolledRungeKutta("rk4", 4, (0.5, 0.5, 1.0), stages, (1 / 6, 1 / 3, 1 / 3, 1 / 6))


def inner_node(solver: Solver) -> float:
    """A share of the step, well off its middle and its ends, at which to ask for the slope.

    It is that of a stage, if the solver has one there. The first stage is too rough.
    """
    nodes = solver.nodes[1:] if isinstance(solver, UnrolledRungeKutta) else ()
    return next((node for node in nodes if 0.15 <= abs(node - 0.5) <= 0.3), 0.3)
