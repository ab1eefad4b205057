"""Making a solver ready for one run."""

import dataclasses
import numbers
from typing import Any

import diffrax
import equinox as eqx
import lineax
import optimistix
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ...numerics.linear import inverse_without_lapack
from .runge_kutta import Solver, UnrolledRungeKutta

Options = dict[str, Any]


def without_error(solver: Solver) -> Solver:
    """For fixed steps, so that an explicit solver computes no stage that only its error needs."""
    if not isinstance(solver, UnrolledRungeKutta):
        return solver
    return dataclasses.replace(solver, error_weights=None)


def differentiable(solver: Solver) -> Solver:
    """The solver with a loop over its stages that forward mode can pass too."""
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda wrapper: wrapper.solver, solver, differentiable(solver.solver))
    if not isinstance(solver, diffrax.AbstractRungeKutta | diffrax.AbstractSRK):
        return solver
    # The one is a scan already, and the other a while loop.
    kind = "lax" if isinstance(solver, diffrax.AbstractSRK) else "bounded"
    return eqx.tree_at(lambda s: s.scan_kind, solver, kind, is_leaf=lambda node: node is None)


class _ByInverse(lineax.AbstractLinearSolver[Array]):
    """In place of lineax's LU, which can hang in a batch; see `numerics/linear.py`."""

    def init(self, operator: lineax.AbstractLinearOperator, options: Options) -> Array:
        return inverse_without_lapack(operator.as_matrix())

    def compute(
        self, state: Array, vector: Array, options: Options
    ) -> tuple[Array, lineax.RESULTS, Options]:
        flat, unravel = ravel_pytree(vector)
        return unravel((state * flat).sum(axis=1)), lineax.RESULTS.successful, {}

    def transpose(self, state: Array, options: Options) -> tuple[Array, Options]:
        return state.T, options

    def conj(self, state: Array, options: Options) -> tuple[Array, Options]:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


def with_tolerances(solver: Solver, rtol: Any, atol: Any, adaptive: bool) -> Solver:
    """An implicit solver with its root finder completed, as `diffeqsolve` would do."""
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        inner = with_tolerances(solver.solver, rtol, atol, adaptive)
        return eqx.tree_at(lambda wrapper: wrapper.solver, solver, inner)
    if not isinstance(solver, diffrax.AbstractImplicitSolver):
        return solver
    if isinstance(solver.root_finder.rtol, numbers.Real):
        return solver
    # A fixed step cannot shrink when a frozen Jacobian fails, so it gets full Newton steps.
    kind = diffrax.VeryChord if adaptive else optimistix.Newton
    finder = kind(rtol, atol, norm=optimistix.rms_norm, linear_solver=_ByInverse())
    return eqx.tree_at(
        lambda s: (s.root_finder, s.root_find_max_steps),
        solver,
        (finder, 10 if adaptive else 30),
    )
