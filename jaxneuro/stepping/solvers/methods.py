"""Solvers by name, and what each can do."""

from collections.abc import Callable

import diffrax

from ...core.errors import InputError, unknown_name
from .rosenbrock import Rodas5
from .runge_kutta import Solver, UnrolledRungeKutta, rk4

_BY_NAME: dict[str, Callable[[], Solver]] = {
    "euler": diffrax.Euler,
    "heun": diffrax.Heun,
    "rk4": rk4,
    "bosh3": diffrax.Bosh3,
    "tsit5": diffrax.Tsit5,
    "dopri5": diffrax.Dopri5,
    "dopri8": diffrax.Dopri8,
    "rodas5": Rodas5,
    "implicit_euler": diffrax.ImplicitEuler,
    "kvaerno3": diffrax.Kvaerno3,
    "kvaerno5": diffrax.Kvaerno5,
}
_FOR_SCIPY = {"rk23": "bosh3", "rk45": "dopri5", "dop853": "dopri8"} | dict.fromkeys(
    ("radau", "bdf", "lsoda"), "rodas5"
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


def find_solver(method: str | Solver) -> Solver:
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
            "does not have; choose a one-step solver such as 'tsit5' or 'rodas5'"
        )
    if isinstance(method, diffrax.AbstractERK) and isinstance(
        getattr(method, "tableau", None), diffrax.ButcherTableau
    ):
        return UnrolledRungeKutta.like(method)
    return method


def solver_name(solver: Solver) -> str:
    return getattr(solver, "name", type(solver).__name__.lower())


def order_of(solver: Solver) -> int:
    """On an equation without noise; 0 if the solver does not say."""
    return solver.order(None) or 0


def steps_whole_tiles(solver: Solver) -> bool:
    """Whether it treats every entry of the state alike, so that a tile can pose as one state."""
    return isinstance(solver, UnrolledRungeKutta | diffrax.Euler)


def estimates_error(solver: Solver) -> bool:
    if isinstance(solver, UnrolledRungeKutta):
        return solver.error_weights is not None
    return isinstance(solver, diffrax.AbstractAdaptiveSolver)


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
