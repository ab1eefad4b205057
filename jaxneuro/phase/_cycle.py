"""`limit_cycle`, and the cycle that it returns."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ..core import dynamics
from ..core.checks import checked, require_float64
from ..core.errors import InputError, unknown_name
from ..core.model import Model
from ..core.parameters import cast
from ..core.status import Status, report, summarise
from ..core.tracing import any_in_batch, has_tracer, is_traced, tuned_jit
from . import _floquet
from ._calling import nan_unless, per_member, real_array, whole_number
from ._collocation import Solution, residual
from ._orbit import Orbit, OrbitProblem, differentiable
from ._refining import Assessment
from ._search import Search, diagnose, needs_diagnosis, search
from ._system import System

DEFAULT_INTERVALS, MAX_INTERVALS = 128, 8192
MAX_VARIABLES = 128


class LimitCycle(eqx.Module):
    """A periodic orbit. Phase is in cycles: 0 is the first variable's highest peak, or just after
    the reset that ends the longest wait."""

    _system: System
    _orbit: Orbit
    _adjoint: Solution
    period: Float[Array, "*members"]
    residual: Float[Array, "*members"]
    """How well it solves the collocation equations, as a share of each variable's range."""
    error: Float[Array, "*members"]
    """An estimate of the mesh's error in the orbit and in Z, as a share of their ranges."""
    status: Int[Array, "*members"]

    @property
    def model(self) -> Any:
        """The model that it belongs to."""
        return self._system.packed.unpack()

    @property
    def ok(self) -> Bool[Array, "*members"]:
        """Whether a cycle was found. If not, its numbers are NaN."""
        return self.status == Status.OK

    @property
    def multipliers(self) -> Complex[Array, "*members n"]:
        """The Floquet multipliers: the trivial 1, then the others by falling modulus."""
        return _multipliers(self)

    def state(self, phase: Float[ArrayLike, "..."]) -> Float[Array, "... n"]:
        """The state at each phase."""
        return _state(self, real_array("phase", phase))

    def __repr__(self) -> str:
        if has_tracer(self.status) or self.status.ndim:
            known = "traced" if has_tracer(self.status) else summarise(self.status)
            return f"LimitCycle(shape={self.status.shape}, {known})"
        return f"LimitCycle(period={self.period:.10g}, error={self.error:.0e})"


@per_member
def _multipliers(cycle: LimitCycle) -> Array:
    return _floquet.multipliers(cycle._system, cycle._orbit)


@per_member
def _state(cycle: LimitCycle, phase: Array) -> Array:
    return cycle._orbit.curve()(phase)


def limit_cycle(model: Model, *, initial: Any = None, intervals: int | None = None) -> LimitCycle:
    """The stable cycle that a model settles on. It works under `jit`, `vmap` and derivatives.

    Noise and `bounds` are ignored. Resets, and jumps and kinks of the drift, are located exactly.

    Args:
        model: An autonomous `Model`.
        initial: Where to start: a state, or a dict of variables. By default, the model's own.
        intervals: The size of the mesh. By default it is 128, and a plain call raises it as far as
            needed. A traced call reports `UNRESOLVED` instead; allow about 16 for each spike.

    Raises:
        ComputationError: The model rests, diverges, is chaotic, quasi-periodic or driven in time.
            In a batch, each member gets a `status` instead.
    """
    model = checked_for_phase(model)
    system, start = System.of(model), starting_parts(model, initial)
    count = DEFAULT_INTERVALS if intervals is None else intervals
    count = whole_number("intervals", count, 8, MAX_INTERVALS)
    if is_traced((system, start)):
        cycle = _traced(system, start, count)
    else:
        while True:
            found, cycle = _find(system, start, count)
            if needs_diagnosis(found):
                cycle = eqx.tree_at(lambda c: c.status, cycle, _diagnose(system, found))
            if cycle.status != Status.UNRESOLVED or intervals or count >= MAX_INTERVALS:
                break
            start, count = {None: found.settling.walk.y}, 4 * count
    report(cycle.status, "limit_cycle")
    return cycle


def checked_for_phase(model: Any) -> Model:
    require_float64("phase analysis")
    model = cast(checked(model), np.float64)
    if model._defines("_after_step"):
        raise InputError("phase analysis needs fixed weights; build the network without plasticity")
    if (size := dynamics.state_size(model)) > MAX_VARIABLES:
        raise InputError(
            f"the model has {size:,} variables, and phase analysis takes up to {MAX_VARIABLES}; "
            "reduce one cell, and couple its copies with interaction"
        )
    return model


def checked_cycle(cycle: Any) -> LimitCycle:
    if not isinstance(cycle, LimitCycle):
        raise InputError(
            f"this takes a cycle, as from limit_cycle(model); got {type(cycle).__name__}"
        )
    return cycle


def starting_parts(model: Model, initial: Any) -> dict[Any, Array]:
    """`initial=`, checked: values by variable, or the whole state under the name None."""
    layout, size = model._layout(), dynamics.state_size(model)
    given = dict(initial) if isinstance(initial, Mapping) else {None: initial}
    parts = {}
    for name, value in ({} if initial is None else given).items():
        if name is not None and name not in layout:
            raise unknown_name("variable", name, layout, type(model).__name__)
        parts[name] = array = real_array("initial", value)
        shapes = [(size,)] if name is None else [layout[name].shape, ()]
        if array.shape not in shapes:
            raise InputError(f"initial must have shape {shapes[0]}; got {array.shape}")
        if not has_tracer(array) and not np.isfinite(array).all():
            raise InputError("initial holds NaN or infinity; start from finite numbers")
    return parts


def starting_state(model: Model, parts: dict[Any, Array]) -> Float[Array, " n"]:
    y = dynamics.initial_state(model)
    for name, value in parts.items():
        slot = model._layout().get(name)
        y = value if slot is None else y.at[slot.start : slot.stop].set(value.ravel())
    return y


def assemble(system: System, orbit: Orbit, assessment: Assessment, status: Array) -> LimitCycle:
    """A solved orbit as a cycle, with derivatives by the system's parameters."""
    fixed = lax.stop_gradient((system, orbit))
    problem = OrbitProblem(*fixed)
    left = residual(problem, problem.solution(fixed[1]))
    miss = jnp.maximum(jnp.abs(left.starts[:, :-1]).max(), jnp.abs(left.nodes).max())
    orbit = differentiable(system, orbit)
    parts = nan_unless(status == Status.OK, (orbit, assessment.adjoint, miss, assessment.error))
    return LimitCycle(system, parts[0], parts[1], parts[0].period, parts[2], parts[3], status)


def _searched(system: System, start: dict[Any, Array], intervals: int) -> Search:
    system, start = lax.stop_gradient((system, start))
    return search(system, starting_state(system.model, start), intervals)


@tuned_jit
def _find(system: System, start: dict[Any, Array], intervals: int) -> tuple[Search, LimitCycle]:
    found = _searched(system, start, intervals)
    return found, assemble(system, found.refined.orbit, found.refined.assessment, found.status)


_diagnose = tuned_jit(diagnose)


@eqx.filter_jit
def _traced(system: System, start: dict[Any, Array], intervals: int) -> LimitCycle:
    found = _searched(system, start, intervals)
    status = diagnose(lax.stop_gradient(system), found)
    return assemble(system, found.refined.orbit, found.refined.assessment, status)
