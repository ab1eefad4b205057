"""The phase of points off the cycle, and the response to pulses of any size."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, require_number
from ...core.errors import InputError
from ...core.states import GivenState, state_parts, with_parts
from ...core.status import Status, first_failure, report
from ...numerics.batches import choose, over_values
from ...numerics.curves import NODES
from ...programs import any_in_batch, has_tracer, lean_jit
from ..calling import nan_unless, per_member
from ..cycles.conserved import leaves_leaf
from ..cycles.cycle import LimitCycle, small_cycle
from ..cycles.flow import flow, flowed, run, scaled_start
from ..cycles.system import System
from ..cycles.walk import Walk
from ..summaries import of_fields
from .curves import response_curve

_TOLERANCE = 1e-10
_BATCH = 64
_LEAST_PATIENCE, _MOST_PATIENCE = 500, 50_000  # periods
_MIDDLE = 2


class _Reading(NamedTuple):
    """A cycle at its nodes, for telling the phase of nearby points."""

    system: System
    phases: Float[Array, " nodes"]
    reach: Float[Array, " nodes"]
    """How far in time the tangent at each node stands for the orbit."""
    states: Float[Array, "nodes n"]
    rates: Float[Array, "nodes n"]
    z: Float[Array, "nodes n"]
    period: Float[Array, ""]
    scale: Float[Array, " n"]
    home: Int[Array, ""]
    """The node at which phases are read: in the longest interval, and so far from any event."""
    patience: Float[Array, ""]

    @classmethod
    def of(cls, cycle: LimitCycle) -> "_Reading":
        system, orbit, z = cycle._system, cycle._orbit, response_curve(cycle)
        phases = z.edges[:-1, None] + z.widths[:, None] * NODES
        reach = jnp.repeat(0.2 * orbit.steps, len(NODES))
        states, rates, zs = (
            a.reshape(phases.size, -1) for a in (orbit.values, orbit.rates(system), z.values)
        )
        home = jnp.argmax(orbit.steps) * len(NODES) + _MIDDLE
        patience = jnp.minimum(_LEAST_PATIENCE + 30 / jnp.abs(cycle._growth), _MOST_PATIENCE)
        return cls(
            system,
            phases.ravel(),
            reach,
            states,
            rates,
            zs,
            cycle.period,
            orbit.scale,
            home,
            patience,
        )

    def near(self, node: Array, y: Array, pace: ArrayLike = 1) -> Array:
        offset = self.system.wrapped(y - self.states[node])
        return self.phases[node] + self.z[node] @ offset / (pace * self.period)

    def rough(self, y: Array) -> Array:
        offsets, rates = self.system.wrapped(y - self.states) / self.scale, self.rates / self.scale
        along = (offsets * rates).sum(axis=1) / (rates**2).sum(axis=1)
        along = jnp.clip(along, -self.reach, self.reach)
        node = jnp.argmin(((offsets - along[:, None] * rates) ** 2).sum(axis=1))
        return self.phases[node] + jnp.clip(self.near(node, y) - self.phases[node], -0.05, 0.05)

    def fired(self, y: Array) -> Array:
        """A state past a threshold that the cycle never exceeds resets at once."""
        if not self.system.threshold_count:
            return y
        levels = lax.stop_gradient(jax.vmap(self.system.thresholds)(self.states))
        is_ceiling = levels.max(axis=0) <= 1e-7 * jnp.ptp(levels, axis=0)
        now, speeds = jax.jvp(self.system.thresholds, (y,), (self.system.drift(y),))
        is_leaving = (now == 0) & (speeds < 0)  # As just after a bounce.
        return self.system.reset(y, is_ceiling & (now >= 0) & ~is_leaving)


def _read_phase(
    reading: _Reading, y: Array, tolerance: Array | float
) -> tuple[Array, Int[Array, ""]]:
    """Follow a point until it passes the home node closely enough for Z to give the rest."""
    y = reading.fired(y)
    fixed, start = lax.stop_gradient((reading, y))

    def one_lap(state: tuple[Walk, Array]) -> tuple[Walk, Array]:
        walk, status = state
        going = status == Status.UNFINISHED
        lap = 0.5 + (fixed.phases[fixed.home] - fixed.rough(walk.y) - 0.5) % 1
        moved = run(fixed.system, walk, walk.t + jnp.where(going, lap * fixed.period, 0), tolerance)
        distance = jnp.abs(fixed.system.wrapped(moved.y - fixed.states[fixed.home]) / fixed.scale)
        distance = distance.max()
        rests = jnp.abs(fixed.system.drift(moved.y) / fixed.scale).max() * fixed.period < 1e-9
        is_lost = rests | (moved.status == Status.DIVERGED) | jnp.isnan(lap + distance)
        is_lost |= moved.t > fixed.patience * fixed.period
        verdict = jnp.select(
            [is_lost, moved.status != 0, distance**2 < tolerance],
            [Status.OUTSIDE_BASIN, moved.status, Status.OK],
            Status.UNFINISHED,
        )
        return choose(going, (moved, verdict.astype(jnp.int8)), state)

    is_elsewhere = leaves_leaf(fixed.system, start, fixed.scale)
    first = jnp.where(is_elsewhere, Status.OUTSIDE_BASIN, Status.UNFINISHED)
    walk, status = lax.while_loop(
        lambda state: any_in_batch(state[1] == Status.UNFINISHED),
        one_lap,
        (scaled_start(fixed.system, start, fixed.scale), first.astype(jnp.int8)),
    )
    duration = jnp.where(status == Status.OK, walk.t, 0)
    end = flowed((reading.system, y, duration), walk.y, fixed.scale, tolerance)
    # Z · F is 1 at the node, and only nearly so here. That small gap would be a derivative's error.
    pace = fixed.z[fixed.home] @ fixed.system.drift(walk.y)
    pace = jnp.where(status == Status.OK, pace, 1)
    phase = (reading.near(reading.home, end, pace) - duration / reading.period) % 1
    return nan_unless(status == Status.OK, jnp.where(phase < 1, phase, phase - 1)), status


def asymptotic_phase(cycle: LimitCycle, y: Float[ArrayLike, "... n"]) -> Float[Array, "..."]:
    r"""The phase, in cycles, of the point on the cycle that each state ends up in step with.

    For the trajectory $y(t)$ from a state, and the cycle $\gamma$ of period $T$, it is the
    $\varphi$ for which

    $$\lim_{t \to \infty} \lVert y(t) - \gamma(\varphi + t / T) \rVert = 0$$

    Args:
        cycle: From `limit_cycle`.
        y: States, with the variables on the last axis.

    Returns:
        A phase from 0 to 1 for each state, with first derivatives by the state and by the
        parameters. A state that does not approach the cycle gives NaN and a warning, or an error if
        it is the only one.

    Examples:
        For Stuart-Landau it is $(\arg z - \ln |z|) / 2\pi$, where $z = x + iy$:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> print(f"{jn.asymptotic_phase(cycle, [0.5, 0.0]):.4f}", f"{np.log(2) / (2 * np.pi):.4f}")
        0.1103 0.1103
    """
    y, size = real_array("y", y), small_cycle(cycle, "asymptotic_phase")._system.size
    if y.shape[-1:] != (size,):
        raise InputError(f"y must have shape (..., {size}), the variables last; got {y.shape}")
    phase, status = phases_of(cycle, y, jnp.asarray(_TOLERANCE))
    report(status, "asymptotic_phase")
    return phase


@functools.partial(per_member, jit=lean_jit)
def phases_of(cycle: LimitCycle, y: Array, tolerance: Array) -> tuple[Array, Array]:
    reading = _Reading.of(cycle)
    phase, status = over_values(lambda point: _read_phase(reading, point, tolerance), y, _BATCH, 1)
    return phase, first_failure(cycle.status, status)


class PulseResponse(NamedTuple):
    """What a pulse does at each phase at which it starts, from `pulse_response`.

    Attributes:
        shift: The advance in cycles, from -1/2 to 1/2. For a small pulse it is Z · kick / period.
        new_phase: The phase transition curve: the old phase plus the shift, from 0 to 1.
        status: A `Status` for each phase.
    """

    shift: Float[Array, "..."]
    new_phase: Float[Array, "..."]
    status: Int[Array, "..."]

    def __repr__(self) -> str:
        return of_fields(self)


def pulse_response(
    cycle: LimitCycle, phase: Float[ArrayLike, "..."], kick: GivenState, *, duration: float = 0.0
) -> PulseResponse:
    r"""The direct phase response curve, for a pulse of any size.

    With $\gamma$ the cycle and $\Phi$ the `asymptotic_phase`, a sudden kick $k$ gives the shift

    $$\Delta(\varphi) = \Phi(\gamma(\varphi) + k) - \varphi$$

    Args:
        cycle: From `limit_cycle`.
        phase: When the pulse starts, in cycles.
        kick: What the pulse adds: a number for the first variable, a dict by variable, or a vector.
        duration: How long it lasts, adding `kick / duration` to the rates. At 0 the state jumps.

    Returns:
        The `shift` and the `new_phase`, in cycles, for each phase. The shift wraps at half a cycle;
        `np.unwrap(shift, period=1)` joins it, but misses whole turns where it is steep, as near
        a spike's threshold.

    Examples:
        A kick that doubles Stuart-Landau's radius delays it by $\ln 2 / 2\pi$:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> print(f"{jn.phase.pulse_response(cycle, 0.0, {'x': 1.0}).shift:.4f}")
        -0.1103
    """
    dynamics = small_cycle(cycle, "pulse_response")._system.dynamics
    require_number("duration", duration, least=0)
    if jnp.ndim(duration):
        raise InputError("duration must be one number; use jax.vmap or sweep for several")
    if not isinstance(kick, Mapping) and not real_array("kick", kick).ndim:
        kick = {dynamics.variables[0]: kick}
    kick = with_parts(dynamics, jnp.zeros(dynamics.size), state_parts("kick", dynamics, kick))
    span = real_array("duration", duration) if has_tracer(duration) or duration else None
    response = _pulse_response(cycle, real_array("phase", phase), kick, span)
    report(response.status, "pulse_response")
    return response


@functools.partial(per_member, jit=lean_jit)
def _pulse_response(
    cycle: LimitCycle, phase: Array, kick: Array, duration: Array | None
) -> PulseResponse:
    reading, orbit = _Reading.of(cycle), cycle._orbit.curve()

    def respond(old: Array) -> PulseResponse:
        y, status, elapsed = orbit(old) + kick, cycle.status, 0.0
        if duration is not None:
            push = kick / jnp.where(duration > 0, duration, 1)
            pushed = eqx.tree_at(lambda s: s.push, cycle._system, push, is_leaf=lambda x: x is None)
            inputs = pushed, orbit(old), duration
            end, failure = flow(*lax.stop_gradient(inputs), reading.scale, _TOLERANCE)
            pushes = (duration > 0) & ~leaves_leaf(cycle._system, y, reading.scale)
            y = jnp.where(pushes, flowed(inputs, end, reading.scale, _TOLERANCE), y)
            status, elapsed = first_failure(status, failure), duration / cycle.period
        new, failure = _read_phase(reading, y, _TOLERANCE)
        status = first_failure(status, failure)
        new = nan_unless(status == Status.OK, (new - elapsed) % 1)
        return PulseResponse((new - old + 0.5) % 1 - 0.5, new, status)

    return over_values(respond, phase, _BATCH)
