"""`limit_cycle`: preparing the model, and choosing the search that suits it."""

import contextlib
import warnings

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import whole_number
from ...core.dynamics import Dynamics
from ...core.errors import ComputationError, InputError, JaxneuroWarning
from ...core.model import Model
from ...core.states import GivenState, Parts, state_parts
from ...core.status import Status, report
from ...programs import Unsupported, has_tracer, is_pulling_back, is_traced, lean_jit
from ..calling import without_derivatives
from .admission import checked_for_phase
from .conserved import can_be_steep, on_its_leaf
from .cycle import LimitCycle, assemble
from .host import first_state
from .orbit import Orbit
from .protocol import driven_error, frozen_at, has_timed_resets, state_at
from .quick.period import differentiable_period
from .quick.search import Found, is_regular, quick_cycle
from .quick.sketch import drifting, time_between_blow_ups
from .refining import Assessment, unrefined
from .search import diagnosed, empty_orbit, search
from .system import MOST_DENSE, System
from .wrappers import Anticipating, rewrapped

DEFAULT_INTERVALS, _MAX_INTERVALS = 128, 8192
_LEAD = 1e-6  # of the time between spikes. With less, rounding at the reset would spoil Z.
_LEAST_FOR_SHOOTING = 40  # variables


def limit_cycle(
    model: Model,
    *,
    initial: GivenState | None = None,
    intervals: int | None = None,
    at_time: Float[ArrayLike, ""] | None = None,
) -> LimitCycle:
    r"""The stable cycle that a model settles on. It works under `jit`, `vmap` and derivatives.

    It finds the orbit $y$ and the least period $T$, in the model's unit of time, for which

    $$\frac{dy}{dt} = F(y), \qquad y(t + T) = y(t)$$

    Noise and `bounds` are ignored; a plain call warns of a cycle that leaves its bounds.
    Resets, and jumps and kinks of the drift, are located exactly. Frozen variables and conserved
    sums keep the values that they start with.

    Args:
        model: A `Model`. Unless `at_time` is given, it must be autonomous.
        initial: Where to start: a state, or a dict of variables. By default, the model's own.
        intervals: The size of the mesh. By default it is 128, and a plain call raises it as far as
            needed. A traced call reports `UNRESOLVED` instead; allow about 16 for each spike.
        at_time: The time at which to freeze `t` and every stimulus.

    Returns:
        The cycle, with its `period`, `multipliers` and `state(phase)`.

    Raises:
        ComputationError: The model rests, diverges, is chaotic, quasi-periodic or driven in time.
            In a batch, each member gets a `status` instead.

    Examples:
        The Stuart-Landau cycle is the unit circle, with the period $2\pi$:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> print(f"{cycle.period:.6f}", f"{cycle.state(0.25)[1]:.6f}")
        6.283185 1.000000
    """
    given = checked_for_phase(model, may_be_large=True)
    dynamics, start = frozen_at(given, at_time), state_parts("initial", given, initial)

    def from_start(start: Parts) -> LimitCycle:
        return _of_dynamics(dynamics, start, mesh_size(intervals), may_grow=intervals is None)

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
    if _has(cycle, Status.DIVERGED) or _has(cycle, Status.NOT_SETTLED):
        _name_what_drifts(*without_derivatives((cycle._system, start)), Status(int(cycle.status)))
    report(cycle.status, "limit_cycle")
    _warn_outside_bounds(dynamics, without_derivatives(cycle._orbit.values))
    warn_of_tallies(cycle._system)
    return cycle


def _of_dynamics(dynamics: Dynamics, start: Parts, intervals: int, may_grow: bool) -> LimitCycle:
    gap = _blow_ups(*without_derivatives((System.of(dynamics), start)))
    if gap is not None:
        lead = jax.device_put(np.float64(_LEAD * gap))
        dynamics = rewrapped(dynamics, Anticipating(dynamics.model, lead))
    if not _conserves_nothing(System.of(dynamics), start):
        dynamics = on_its_leaf(dynamics, start)
    cycle = find_cycle(System.of(dynamics), start, intervals, may_grow)
    return cycle if gap is None else eqx.tree_at(lambda c: c.error, cycle, cycle.error + _LEAD)


def _conserves_nothing(system: System, start: Parts) -> bool:
    """Whether the quick search's own kernel shows that, which spares compiling another."""
    if is_traced((system, start)) or system.is_large or system.has_resets:
        return False
    with contextlib.suppress(Unsupported), np.errstate(all="ignore"):
        return is_regular(system, first_state(system, start))
    return False


def _blow_ups(system: System, start: Parts) -> float | None:
    """The time between spikes whose upstrokes are too quick to resolve, if it has such."""
    if is_traced((system, start)) or system.is_large or not system.has_resets:
        return None
    with contextlib.suppress(Unsupported), np.errstate(all="ignore"):
        y = first_state(system, start)
        return time_between_blow_ups(system, y) if can_be_steep(system, y) else None
    return None


def _name_what_drifts(system: System, start: Parts, status: Status) -> None:
    names = []
    with contextlib.suppress(Unsupported), np.errstate(all="ignore"):
        names = [] if system.is_large else drifting(system, first_state(system, start))
    if names:
        raise ComputationError(
            f"limit_cycle failed ({status.name.lower()}): {', '.join(names[:8])} kept moving one "
            "way. A timer does so while its cell rests, so change the drive; an angle belongs in "
            f"the model's `circular`. Otherwise {status.explanation}",
            status,
        )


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
    if may_grow and system.size >= _LEAST_FOR_SHOOTING and not has_tracer(system):
        with contextlib.suppress(ComputationError):  # Only the dense search takes tied events.
            if _has(cycle := _large_cycle(system, start, None), Status.OK):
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
