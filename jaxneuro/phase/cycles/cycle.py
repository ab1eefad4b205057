"""The cycle that `limit_cycle` returns, and what the functions that take one share."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ...core.arguments import real_array
from ...core.errors import ComputationError, InputError
from ...core.status import Status, first_failure, report
from ...numerics.collocation import Solution, misfit, residual
from ...programs import Unsupported, has_tracer, quick_jit
from ..calling import (
    HasStatus,
    is_plain,
    nan_unless,
    per_member,
    without_derivatives,
)
from ..summaries import Row, spanned, summary, timing
from . import floquet
from .kinks import Kinks, kinks
from .labels import Labels, name_of
from .orbit import Orbit, OrbitProblem, differentiable, remeshed
from .quick.search import other_multipliers
from .refining import Assessment, assess, corrected
from .system import MOST_DENSE, System
from .wrappers import Anticipating

_MAX_REFINEMENTS = 2
_Result = TypeVar("_Result", bound=HasStatus)


class LimitCycle(eqx.Module):
    """A periodic orbit, from `limit_cycle`.

    Phase is in cycles: 0 is the first variable's highest peak, or just after the reset that ends
    the longest wait. In a batch, every array starts with the members' axes.

    Attributes:
        period: In the model's unit of time.
        residual: How well it solves the collocation equations, as a share of each variable's range.
        error: An estimate of the mesh's error in the orbit and in Z, as a share of their ranges.
        status: A `Status` for each member.
    """

    _system: System
    _orbit: Orbit
    _adjoint: Solution
    _growth: Float[Array, "*members"]
    period: Float[Array, "*members"]
    residual: Float[Array, "*members"]
    error: Float[Array, "*members"]
    status: Int[Array, "*members"]

    @property
    def model(self) -> Any:
        """The model that it belongs to, frozen if `at_time` was given."""
        model = self._system.bare.dynamics.model
        return model.model if isinstance(model, Anticipating) else model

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
        """The state at each `phase`, in cycles. It gains a last axis, over the variables."""
        phase = real_array("phase", phase)
        if is_plain(self, phase):
            return jax.device_put(jax.device_get(self._orbit).curve()(np.asarray(phase)))
        return _state(self, phase)

    def __repr__(self) -> str:
        return summary(self, self._rows, f"LimitCycle of {name_of(self._system.dynamics.model)}")

    def _rows(self) -> Iterator[Row]:
        labels = Labels.of(self._system.dynamics)
        yield from timing(self.period, labels.time)
        yield from labels.ranges(self._orbit.values)
        yield from leading_multiplier(self)
        yield "error", spanned(self.error, digits=1)


def leading_multiplier(cycle: LimitCycle) -> Iterator[Row]:
    """For a summary: the largest modulus but the trivial 1, as the search found it."""
    if cycle._system.dimension < 2:
        return
    moduli, is_large = np.exp(np.asarray(cycle._growth)), cycle._system.is_large
    if moduli.ndim:
        text = spanned(moduli, digits=3)
    elif abs(moduli - 1) < 0.01:
        text = f"1 {'-' if moduli < 1 else '+'} {abs(moduli - 1):.2g}"
    elif is_large:  # Its search needs only the distance from 1.
        text = "under 0.01" if moduli < 0.01 else f"about {moduli:.2f}"
    elif moduli < 1e-30:  # The mesh does not resolve so fast a decay.
        text = "under 1e-30"
    else:
        text = f"{moduli:.3g}"
    text += " in modulus" + ("" if moduli.ndim else " (stable)" if moduli < 1 else " (unstable)")
    if not is_large and _has_ties(cycle):
        text += ", for one order of the events that coincide"
    yield "leading multiplier", text


def _has_ties(cycle: LimitCycle) -> bool:
    return np.concatenate(jax.device_get(cycle._orbit.event[1:]), axis=-1).sum(axis=-1).max() > 1


@per_member
def _multipliers(cycle: LimitCycle) -> Array:
    return nan_unless(cycle.ok, floquet.multipliers(cycle._system, cycle._orbit))


@per_member
def _state(cycle: LimitCycle, phase: Array) -> Array:
    return cycle._orbit.curve()(phase)


def checked_cycle(cycle: object) -> LimitCycle:
    if not isinstance(cycle, LimitCycle):
        cure = ". Restore a saved curve with measures.MeasuredResponse.from_xarray"
        raise InputError(
            f"this takes a cycle, as from limit_cycle(model); got {type(cycle).__name__}"
            + cure * hasattr(cycle, "data_vars")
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
    if not has_tracer(flags) and not _has_ties(cycle):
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
