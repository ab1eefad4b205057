"""`limit_cycle`, and the cycle that it returns."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ...core.abilities import JumpsAtRandom, Learns, LooksBack
from ...core.arguments import real_array, require_float64, whole_number
from ...core.checks import checked
from ...core.dynamics import Dynamics
from ...core.errors import ComputationError, InputError, JaxneuroWarning
from ...core.leaves import cast
from ...core.model import Model
from ...core.states import GivenState, Parts, state_parts
from ...core.status import Status, first_failure, report, summarise
from ...core.stepwise import require_flow
from ...numerics.collocation import Solution, misfit, residual
from ...programs import Unsupported, has_tracer, is_pulling_back, is_traced, lean_jit, quick_jit
from ..calling import HasStatus, is_plain, nan_unless, per_member, without_derivatives
from . import floquet
from .conserved import on_its_leaf
from .host import first_state
from .kinks import Kinks, kinks
from .orbit import Orbit, OrbitProblem, differentiable, remeshed
from .protocol import driven_error, frozen_at, has_timed_resets, state_at
from .quick.period import differentiable_period
from .quick.search import Found, other_multipliers, quick_cycle
from .refining import Assessment, assess, corrected, unrefined
from .search import diagnosed, empty_orbit, search
from .system import MOST_DENSE, System

DEFAULT_INTERVALS, _MAX_INTERVALS = 128, 8192
_MAX_VARIABLES = 20_000
_MAX_REFINEMENTS = 2
_Result = TypeVar("_Result", bound=HasStatus)


class LimitCycle(eqx.Module):
    """A periodic orbit. Phase is in cycles: 0 is the first variable's highest peak, or just after
    the reset that ends the longest wait."""

    _system: System
    _orbit: Orbit
    _adjoint: Solution
    _growth: Float[Array, "*members"]
    period: Float[Array, "*members"]
    residual: Float[Array, "*members"]
    """How well it solves the collocation equations, as a share of each variable's range."""
    error: Float[Array, "*members"]
    """An estimate of the mesh's error in the orbit and in Z, as a share of their ranges."""
    status: Int[Array, "*members"]

    @property
    def model(self) -> Any:
        """The model that it belongs to, frozen if `at_time` was given."""
        return self._system.bare.dynamics.model

    @property
    def ok(self) -> Bool[Array, "*members"]:
        """Whether a cycle was found. If not, its numbers are NaN."""
        return self.status == Status.OK

    @property
    def multipliers(self) -> Complex[Array, "*members n"]:
        """The Floquet multipliers: the trivial 1, then the others by falling modulus.

        Frozen variables and conserved sums have none, as in the model reduced by hand. Past 128
        variables, these are the 8 largest.
        """
        if self._system.is_large:
            from .large.multipliers import leading_multipliers

            return jax.device_put(leading_multipliers(self._system, self._orbit))
        if is_plain(self) and not self._system.has_resets and not np.any(self._orbit.sides):
            with contextlib.suppress(Unsupported, np.linalg.LinAlgError):
                others = other_multipliers(self._system, jax.device_get(self._orbit))
                return jax.device_put(np.append(1.0, others))
        return _multipliers(linearisable(self, "multipliers", needs_z=False))

    def state(self, phase: Float[ArrayLike, "..."]) -> Float[Array, "... n"]:
        """The state at each phase."""
        phase = real_array("phase", phase)
        if is_plain(self, phase):
            return jax.device_put(jax.device_get(self._orbit).curve()(np.asarray(phase)))
        return _state(self, phase)

    def __repr__(self) -> str:
        if has_tracer(self.status) or self.status.ndim:
            known = "traced" if has_tracer(self.status) else summarise(self.status)
            return f"LimitCycle(shape={self.status.shape}, {known})"
        return f"LimitCycle(period={self.period:.10g}, error={self.error:.0e})"


@per_member
def _multipliers(cycle: LimitCycle) -> Array:
    return nan_unless(cycle.ok, floquet.multipliers(cycle._system, cycle._orbit))


@per_member
def _state(cycle: LimitCycle, phase: Array) -> Array:
    return cycle._orbit.curve()(phase)


def limit_cycle(
    model: Model,
    *,
    initial: GivenState | None = None,
    intervals: int | None = None,
    at_time: Float[ArrayLike, ""] | None = None,
) -> LimitCycle:
    """The stable cycle that a model settles on. It works under `jit`, `vmap` and derivatives.

    Noise and `bounds` are ignored; a plain call warns of a cycle that leaves its bounds.
    Resets, and jumps and kinks of the drift, are located exactly. Frozen variables and conserved
    sums keep the values that they start with.

    Args:
        model: A `Model`. Unless `at_time` is given, it must be autonomous.
        initial: Where to start: a state, or a dict of variables. By default, the model's own.
        intervals: The size of the mesh. By default it is 128, and a plain call raises it as far as
            needed. A traced call reports `UNRESOLVED` instead; allow about 16 for each spike.
        at_time: The time at which to freeze `t` and every stimulus.

    Raises:
        ComputationError: The model rests, diverges, is chaotic, quasi-periodic or driven in time.
            In a batch, each member gets a `status` instead.
    """
    given = checked_for_phase(model, may_be_large=True)
    dynamics, start = frozen_at(given, at_time), state_parts("initial", given, initial)

    def from_start(start: Parts) -> LimitCycle:
        system = System.of(on_its_leaf(dynamics, start))
        return find_cycle(system, start, mesh_size(intervals), may_grow=intervals is None)

    if at_time is not None and has_timed_resets(given):
        cycle = from_start(state_at(given, start, at_time))
    else:
        cycle = from_start(start)
        if at_time is not None and _has(cycle, Status.AT_REST) and System.of(given).mentions_time:
            # A pulse may have taken it to a cycle that coexists with rest.
            later = from_start(state_at(given, start, at_time))
            cycle = later if _has(later, Status.OK) else cycle
    if _has(cycle, Status.TIME_DEPENDENT):
        raise driven_error(*without_derivatives((given, start)))
    report(cycle.status, "limit_cycle")
    _warn_outside_bounds(dynamics, without_derivatives(cycle._orbit.values))
    warn_of_tallies(cycle._system)
    return cycle


def mesh_size(intervals: int | None) -> int:
    count = DEFAULT_INTERVALS if intervals is None else intervals
    return whole_number("intervals", count, 8, _MAX_INTERVALS)


def _has(cycle: LimitCycle, status: Status) -> bool:
    return not has_tracer(cycle.status) and int(cycle.status) == status


def warn_of_tallies(system: System) -> None:
    if system.leaf is not None and system.leaf.tallies:
        names = system.dynamics.layout.entry_names
        warnings.warn(
            f"nothing depends on {', '.join(names[i] for i in system.leaf.tallies[:8])}, which "
            "would never settle; the cycle holds it at its start. If it is an angle, list it in "
            "the model's `circular`",
            JaxneuroWarning,
            stacklevel=3,
        )


def _warn_outside_bounds(dynamics: Dynamics, states: Float[Array, "... n"]) -> None:
    for name, limits in dynamics.bounds.items():
        if has_tracer((states, limits)):
            continue
        values = np.asarray(states)[..., dynamics.layout[name].entries]
        if np.abs(values - np.clip(values, *limits)).max() > 1e-4 * np.ptp(values) + 1e-9:
            warnings.warn(
                f"the cycle leaves the bounds of {name}, which limit_cycle ignores and simulate "
                "keeps; write the limit into the drift, as a steep sigmoid",
                JaxneuroWarning,
                stacklevel=3,
            )


def find_cycle(system: System, start: Parts, intervals: int, may_grow: bool) -> LimitCycle:
    if system.is_large:
        return _large_cycle(system, start, None if may_grow else intervals)
    fixed, start = without_derivatives((system, start))
    if is_traced((fixed, start)):
        return assemble(system, *_traced_search(fixed, start, intervals))
    if (quick := _quickly(fixed, start, intervals, may_grow)) is not None:
        status = np.int8(Status.OK if isinstance(quick, Found) else quick)
        found = quick if isinstance(quick, Found) else _nothing(system, intervals)
        if not has_tracer(system):
            return _as_cycle(system, found, status)
        cycle = assemble(system, *jax.device_put((*found[:2], status)))
        if status == Status.OK and is_pulling_back():  # The period alone has a cheaper gradient.
            return eqx.tree_at(lambda c: c.period, cycle, differentiable_period(system, found))
        return cycle
    while True:
        ended = search(fixed, start, intervals)
        status = diagnosed(fixed, ended)
        if int(status) != Status.UNRESOLVED or not may_grow or intervals >= _MAX_INTERVALS:
            return assemble(system, ended.refined.orbit, ended.refined.assessment, status)
        start, intervals = {"initial": ended.settling.walk.y}, min(4 * intervals, _MAX_INTERVALS)


def _as_cycle(system: System, found: Found, status: np.int8) -> LimitCycle:
    """One that was solved on the host, and that has no derivatives."""
    orbit, assessment, miss = jax.device_get(found)
    parts = orbit, assessment.adjoint, assessment.growth, orbit.period, miss, assessment.error
    return LimitCycle(system, *jax.device_put((*parts, status)))


def _nothing(system: System, intervals: int) -> Found:
    blank = unrefined(empty_orbit(system, intervals), np.False_)
    parts = Found(blank.orbit, blank.assessment, np.nan)
    return jax.tree.map(lambda x: np.full_like(x, np.nan) if eqx.is_inexact_array(x) else x, parts)


def _large_cycle(system: System, start: Parts, intervals: int | None) -> LimitCycle:
    from .large.search import large_cycle

    if is_traced((system, start)):
        raise InputError(
            f"the model has {system.size:,} variables; past {MOST_DENSE}, a cycle is found in "
            "plain calls only, and has no derivatives. Call limit_cycle in a loop, outside jit, "
            "vmap, grad and sweep"
        )
    orbit, assessment, status = large_cycle(system, start, intervals)
    return _as_cycle(system, Found(orbit, assessment, float(assessment.error)), status)


def _quickly(system: System, start: Parts, intervals: int, may_grow: bool) -> Found | Status | None:
    if system.has_resets or system.mentions_time:
        return None
    sizes = [intervals * 4**k for k in range(4 if may_grow else 1)]
    try:
        return quick_cycle(system, first_state(system, start), sizes)
    except Unsupported:
        return None


@lean_jit
def _traced_search(system: System, start: Parts, intervals: int) -> tuple[Orbit, Assessment, Array]:
    found = search(system, start, intervals)
    return found.refined.orbit, found.refined.assessment, diagnosed(system, found)


def checked_for_phase(model: object, *, may_be_large: bool = False) -> Dynamics:
    require_float64("phase analysis")
    dynamics = cast(checked(model), np.float64)
    if dynamics.has(Learns):
        raise InputError("phase analysis needs fixed weights; build the network without plasticity")
    if dynamics.has(LooksBack) or dynamics.description.delays_spikes:
        raise InputError(
            "phase analysis takes no model with delays, whose state is its whole history; "
            "reduce one cell without them, or simulate the model"
        )
    require_flow(dynamics, "phase analysis")
    if dynamics.has(JumpsAtRandom):
        raise InputError(
            "phase analysis would leave out the Poisson spikes, and with them their mean drive; "
            "give the cell that mean as a current"
        )
    most = _MAX_VARIABLES if may_be_large else MOST_DENSE
    if dynamics.size > most:
        raise InputError(
            f"the model has {dynamics.size:,} variables, and this takes up to {most:,}; "
            "reduce one cell, and couple its copies with interaction"
        )
    return dynamics


def checked_cycle(cycle: object) -> LimitCycle:
    if not isinstance(cycle, LimitCycle):
        raise InputError(
            f"this takes a cycle, as from limit_cycle(model); got {type(cycle).__name__}"
        )
    return cycle


def small_cycle(cycle: object, what: str) -> LimitCycle:
    """For work that needs whole Jacobians."""
    if (size := (checked := checked_cycle(cycle))._system.size) > MOST_DENSE:
        raise InputError(
            f"{what} takes a model of up to {MOST_DENSE} variables, and this has {size:,}; "
            "its cycle gives states, multipliers, phase_response and first-order interaction"
        )
    return checked


def linearisable(cycle: LimitCycle, what: str, needs_z: bool = True) -> LimitCycle:
    """The cycle, failed as `NOT_SMOOTH` where coinciding events leave `what` undefined."""
    if checked_cycle(cycle)._system.is_large:  # The search has refused any kink.
        return cycle
    flags = cycle._orbit.event[1:]
    if sum(each.shape[-1] for each in flags) < 2:  # A batch's model cannot be asked for its guards.
        return cycle
    if not has_tracer(flags) and np.concatenate(flags, axis=-1).sum(axis=-1).max() < 2:
        return cycle
    found = _kinks(without_derivatives(cycle))
    is_kinked = found.in_phase if needs_z else found.in_multipliers
    if not has_tracer(is_kinked) and not is_kinked.ndim and is_kinked:
        raise ComputationError(
            f"{what} failed (not_smooth): events on this cycle coincide, as when cells fire "
            "together, and a small kick's effect depends on which comes first. Use pulse_response, "
            "make the cells differ, or reduce one cell and couple its copies with interaction",
            Status.NOT_SMOOTH,
        )
    report(is_kinked * Status.NOT_SMOOTH, what)
    status = first_failure(cycle.status, is_kinked * Status.NOT_SMOOTH)
    return eqx.tree_at(lambda each: each.status, cycle, status)


@per_member
def _kinks(cycle: LimitCycle) -> Kinks:
    return kinks(cycle._system, cycle._orbit)


@quick_jit
def assemble(system: System, orbit: Orbit, assessment: Assessment, status: Array) -> LimitCycle:
    """A solved orbit as a cycle, with derivatives by the system's parameters."""
    fixed = lax.stop_gradient((system, orbit))
    problem = OrbitProblem(*fixed)
    miss = misfit(residual(problem, problem.solution(fixed[1])))
    orbit = differentiable(system, orbit)
    parts = orbit, assessment.adjoint, assessment.growth, orbit.period, miss, assessment.error
    return LimitCycle(system, *nan_unless(status == Status.OK, parts, system), status=status)


def on_finer_meshes(compute: Callable[[LimitCycle], _Result], cycle: LimitCycle) -> _Result:
    """`compute(cycle)`. A plain call repeats it with more intervals while it is `UNRESOLVED`."""
    for _ in range(_MAX_REFINEMENTS):
        result = compute(cycle)
        if has_tracer(result.status) or Status.UNRESOLVED not in np.asarray(result.status):
            return result
        cycle = _finer(cycle)
    return compute(cycle)


@per_member
def _finer(cycle: LimitCycle) -> LimitCycle:
    system, orbit = lax.stop_gradient((cycle._system, cycle._orbit))
    orbit = remeshed(orbit, jnp.ones_like(orbit.share), 3 * len(orbit.share))
    orbit, solved = corrected(system, orbit, np.True_, attracted=False)
    status = first_failure(cycle.status, jnp.where(solved.converged, 0, Status.NOT_CONVERGED))
    return assemble(cycle._system, orbit, assess(system, orbit), status)
