"""Choosing a diffrax solver, and the explicit Runge-Kutta solver that tiles are stepped with."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import lineax
import numpy as np
import optimistix
from jax.flatten_util import ravel_pytree

from ..core.errors import InputError, unknown_name
from ..numerics.linear import inverse

Solver = diffrax.AbstractSolver


class UnrolledRungeKutta(diffrax.AbstractSolver):
    """An explicit Runge-Kutta method with its stages written out, which XLA fuses.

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
    keep: Callable[[Any], Any] = eqx.field(static=True, default=lambda stage: stage, repr=False)
    """Applied to each array that later stages read."""

    @classmethod
    def like(cls, solver: Any) -> "UnrolledRungeKutta":
        def floats(values: Any) -> tuple[float, ...]:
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

    def order(self, terms: Any) -> int:
        return self.accuracy

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        control = terms.contr(t0, t1)
        slopes = [terms.vf_prod(t0, y0, args, control)]
        stage = y0
        is_chain = self.error_weights is None and not any(any(row[:-1]) for row in self.stages)

        def mix(weights: tuple[float, ...]) -> Any:
            products = [w * k for w, k in zip(weights, slopes, strict=True) if w]
            return sum(products[1:], products[0])

        for node, row in zip(self.nodes, self.stages, strict=True):
            if is_chain:  # A stage then holds its slope, and one array is written in place of two.
                stage = self.keep(y0 + mix(row))
                slopes[-1] = (stage - y0) / row[-1]
            else:
                slopes[-1] = self.keep(slopes[-1])
                stage = self.keep(y0 + mix(row))
            slopes.append(terms.vf_prod(t0 + node * (t1 - t0), stage, args, control))
        # Most embedded methods take their last slope at the step's end.
        y1 = stage if self.weights == (*self.stages[-1], 0) else y0 + mix(self.weights)
        error = None if self.error_weights is None else mix(self.error_weights)
        dense = {"y0": y0, "y1": y1, "leaving": slopes[0]}
        dense |= {"arriving": slopes[-1]} if y1 is stage else {}
        if (inner := inner_node(self)) in self.nodes:
            dense["inner"] = slopes[1 + self.nodes.index(inner)]
        return y1, error, dense, None, diffrax.RESULTS.successful


def _rk4() -> Solver:
    stages = ((0.5,), (0.0, 0.5), (0.0, 0.0, 1.0))
    return UnrolledRungeKutta("rk4", 4, (0.5, 0.5, 1.0), stages, (1 / 6, 1 / 3, 1 / 3, 1 / 6))


_BY_NAME: dict[str, Callable[[], Solver]] = {
    "euler": diffrax.Euler,
    "heun": diffrax.Heun,
    "rk4": _rk4,
    "bosh3": diffrax.Bosh3,
    "tsit5": diffrax.Tsit5,
    "dopri5": diffrax.Dopri5,
    "dopri8": diffrax.Dopri8,
    "implicit_euler": diffrax.ImplicitEuler,
    "kvaerno3": diffrax.Kvaerno3,
    "kvaerno5": diffrax.Kvaerno5,
}
_FOR_SCIPY = {"rk23": "bosh3", "rk45": "dopri5", "dop853": "dopri8"} | dict.fromkeys(
    ("radau", "bdf", "lsoda"), "kvaerno5"
)
# These need the state or the field split in two, or the steps before this one.
_UNSUITED = (
    diffrax.SemiImplicitEuler,
    diffrax.AbstractFosterLangevinSRK,
    diffrax.LeapfrogMidpoint,
    diffrax.ReversibleHeun,
    diffrax.Sil3,
    diffrax.KenCarp3,
    diffrax.KenCarp4,
    diffrax.KenCarp5,
)
_NOISE_ONLY = (
    diffrax.AbstractSRK,
    diffrax.EulerHeun,
    diffrax.ItoMilstein,
    diffrax.StratonovichMilstein,
)
_FIRST_ORDER = (
    diffrax.Euler,
    diffrax.ImplicitEuler,
    diffrax.EulerHeun,
    diffrax.ItoMilstein,
    diffrax.StratonovichMilstein,
    diffrax.SEA,
)


def find_solver(method: Any) -> Solver:
    """The solver for a short name or a diffrax solver."""
    if isinstance(method, str):
        if nearest := _FOR_SCIPY.get(method.lower()):
            raise InputError(f"{method!r} is SciPy's name; the nearest method here is {nearest!r}")
        if method.lower() not in _BY_NAME:
            raise unknown_name("method", method, _BY_NAME)
        method = _BY_NAME[method.lower()]()
    if not isinstance(method, diffrax.AbstractSolver):
        raise InputError(
            "method must be a name such as 'rk4' or a solver such as diffrax.Tsit5(); "
            f"got {method!r}"
        )
    if isinstance(method, _UNSUITED):
        raise InputError(
            f"{type(method).__name__} needs a split system or a history of steps, which a Model "
            "does not have; choose a one-step solver such as 'tsit5' or 'kvaerno5'"
        )
    if isinstance(method, diffrax.AbstractERK) and isinstance(
        method.tableau, diffrax.ButcherTableau
    ):
        return UnrolledRungeKutta.like(method)
    return method


def solver_name(solver: Solver) -> str:
    return getattr(solver, "name", type(solver).__name__.lower())


def steps_whole_tiles(solver: Solver) -> bool:
    """Whether it treats every entry of the state alike, so that a tile can pose as one state."""
    return isinstance(solver, UnrolledRungeKutta | diffrax.Euler)


def estimates_error(solver: Solver) -> bool:
    if isinstance(solver, UnrolledRungeKutta):
        return solver.error_weights is not None
    return isinstance(solver, diffrax.AbstractAdaptiveSolver)


def inner_node(solver: Solver) -> float:
    """A share of the step, well off its middle and its ends, at which to ask for the slope.

    It is that of a stage, if the solver has one there. The first stage is too rough.
    """
    nodes = solver.nodes[1:] if isinstance(solver, UnrolledRungeKutta) else ()
    return next((node for node in nodes if 0.15 <= abs(node - 0.5) <= 0.3), 0.3)


def looks_once(solver: Solver) -> bool:
    """Whether a step evaluates the drift at one time only."""
    return isinstance(solver, _FIRST_ORDER)


def needs_noise(solver: Solver) -> bool:
    return isinstance(solver, _NOISE_ONLY)


def solver_calculus(solver: Solver) -> str:
    """Which reading of an SDE the solver converges to."""
    if isinstance(solver, diffrax.AbstractItoSolver):
        return "ito"
    if isinstance(solver, UnrolledRungeKutta | diffrax.AbstractStratonovichSolver):
        return "stratonovich"
    raise InputError(
        f"the method {solver_name(solver)!r} cannot integrate noise; use 'euler', 'heun' or 'rk4'"
    )


class _ByInverse(lineax.AbstractLinearSolver):
    """In place of lineax's LU, which can hang in a batch; see `core/linear.py`."""

    def init(self, operator: Any, options: Any) -> Any:
        return inverse(operator.as_matrix())

    def compute(self, state: Any, vector: Any, options: Any) -> Any:
        flat, unravel = ravel_pytree(vector)
        return unravel((state * flat).sum(axis=1)), lineax.RESULTS.successful, {}

    def transpose(self, state: Any, options: Any) -> Any:
        return state.T, options

    def conj(self, state: Any, options: Any) -> Any:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


def staged(solver: Solver, keep: Callable[[Any], Any], adaptive: bool) -> Solver:
    """An explicit solver that passes its stages through `keep`, and finds no needless error."""
    if not isinstance(solver, UnrolledRungeKutta):
        return solver
    error_weights = solver.error_weights if adaptive else None
    return dataclasses.replace(solver, keep=keep, error_weights=error_weights)


def differentiable(solver: Any) -> Solver:
    """The solver with a loop over its stages that forward mode can pass too."""
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda wrapper: wrapper.solver, solver, differentiable(solver.solver))
    if not isinstance(solver, diffrax.AbstractRungeKutta | diffrax.AbstractSRK):
        return solver
    # The one is a scan already, and the other a while loop.
    kind = "lax" if isinstance(solver, diffrax.AbstractSRK) else "bounded"
    return eqx.tree_at(lambda s: s.scan_kind, solver, kind, is_leaf=lambda node: node is None)


def with_tolerances(solver: Any, rtol: Any, atol: Any, adaptive: bool) -> Solver:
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
