"""The cycle to which a periodic drive entrains a model."""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ...core.arguments import real_array, require_number
from ...core.errors import ComputationError, InputError
from ...core.model import Model
from ...core.states import GivenState, state_parts
from ...core.status import Status, first_failure, report
from ...core.types import NumericArray
from ...programs import Switched, has_tracer, is_traced
from ..calling import generic_direction, nan_unless, off_start, per_member
from ..summaries import Row, listed, summary, timing
from .admission import checked_for_phase
from .clock import clocked, unclocked
from .conserved import on_its_leaf
from .cycle import LimitCycle, leading_multiplier
from .finding import find_cycle, mesh_size, warn_of_tallies
from .host import first_state
from .labels import Labels, name_of
from .system import System
from .timeline import Drive

_MOST_BREAKS, _BETWEEN_JUMPS = 32, 256
_PROBED_PHASES = (0.5 + generic_direction(64) / 2) * 0.999
_PROBED_LAPS = np.array([0, 1, 2, 7, 100, 10_000])


class ForcedCycle(eqx.Module):
    """A motion that repeats after a whole number of the drive's periods, from `forced_cycle`.

    Attributes:
        period: After which it repeats, in the model's unit of time.
        forcings: How many of the drive's periods that is: 1, or more for a subharmonic.
        status: A `Status` for each member.
    """

    _cycle: LimitCycle
    _drive_period: Float[Array, "*members"]
    _after: Float[Array, "*members"]
    period: Float[Array, "*members"]
    forcings: Float[Array, "*members"]
    status: Int[Array, "*members"]

    @property
    def ok(self) -> Bool[Array, "*members"]:
        """Whether the model is entrained. If not, its numbers are NaN."""
        return self.status == Status.OK

    @property
    def multipliers(self) -> Complex[Array, "*members n"]:
        """The Floquet multipliers over `period`, by falling modulus. None of them is trivial."""
        return self._cycle.multipliers[..., 1:]

    @property
    def stable(self) -> Bool[Array, "*members"]:
        """Whether it was found, and all its multipliers lie inside the unit circle."""
        return self.ok & (self._cycle._growth < 0)

    def state(self, t: Float[ArrayLike, "..."]) -> Float[Array, "... n"]:
        """The state at the times `t`. A subharmonic may also come whole forcings later."""
        return _state(self, real_array("t", t))

    def __repr__(self) -> str:
        driven = unclocked(self._cycle._system)

        def rows() -> Iterator[Row]:
            labels = Labels.of(driven)
            yield from timing(self.period, labels.time)
            yield "forcings", listed(self.forcings)
            yield from labels.ranges(self._cycle._orbit.values)
            yield from leading_multiplier(self._cycle)

        return summary(self, rows, f"ForcedCycle of {name_of(driven.model)}")


@per_member
def _state(forced: ForcedCycle, t: Array) -> Array:
    orbit = forced._cycle._orbit
    clock = (t - forced._after) / forced._drive_period
    return orbit.curve()((clock - orbit.values[0, 0, -1]) / forced.forcings)[..., :-1]


def forced_cycle(
    model: Model,
    period: Float[ArrayLike, ""],
    *,
    after: Float[ArrayLike, ""] = 0.0,
    initial: GivenState | None = None,
    intervals: int | None = None,
) -> ForcedCycle:
    r"""The stable cycle that a periodically driven model settles on.

    With $P$ the drive's period, it finds the orbit $y$ and the least whole number $k$ for which

    $$\frac{dy}{dt} = F(t, y), \qquad y(t + kP) = y(t)$$

    It works under `jit`, `vmap` and derivatives, unless the drive takes a remainder of `t`, as a
    train of pulses does. Compute `period` from the parameters that set it, so that a derivative
    moves both.

    Args:
        model: With a periodic `Stimulus`, or with `t` in its equations.
        period: Of the drive, in the model's unit of time.
        after: A time from which on the drive is periodic. The model starts then.
        initial: Where to start, as for `limit_cycle`.
        intervals: The size of the mesh, as for `limit_cycle`.

    Returns:
        The motion, with $k$ as `forcings`, its `multipliers` and `state(t)`.

    Raises:
        ComputationError: The model is not entrained, but quasi-periodic or chaotic.

    Examples:
        A leaky cell below its threshold follows the drive, and forgets a kick like $e^{-t}$:

        >>> cell = models.LIF(current=models.Sine(0.5, period=1.0))
        >>> forced = jn.phase.forced_cycle(cell, period=1.0)
        >>> print(int(forced.forcings), f"{abs(forced.multipliers[0]):.4f}")
        1 0.3679
    """
    dynamics = checked_for_phase(model, may_be_large=True)
    require_number("period", period, above=0)
    period, after = real_array("period", period), real_array("after", after)
    if (
        period.ndim
        or after.ndim
        or not (has_tracer((period, after)) or np.isfinite(period + after))
    ):
        raise InputError("period and after must each be one finite number")
    start = state_parts("initial", dynamics, initial)
    if "initial" in start:
        start["initial"] = jnp.append(start["initial"], 0.0)
    own = System.of(dynamics)
    jumps = _jumps(own, period, after)
    repeats = _repeats(own, period, after, np.resize((jumps[1:] + jumps[:-1]) / 2, _BETWEEN_JUMPS))
    if not has_tracer(repeats) and not repeats:
        raise InputError(
            f"the equations of {dynamics.name} do not repeat every {period:.12g} from "
            f"t = {after:g} on; give the drive's period exactly, and with after= a time when it "
            "has begun"
        )
    system = clocked(dynamics, after, period, _breaks(own, jumps))
    system = System.of(on_its_leaf(system.dynamics, start))
    cycle = find_cycle(system, start, mesh_size(intervals), may_grow=intervals is None)
    status = first_failure(~repeats * Status.TIME_DEPENDENT, cycle.status)
    if not has_tracer(status) and int(status) in (Status.QUASIPERIODIC, Status.CHAOTIC):
        failure = Status(int(status))
        raise ComputationError(
            f"forced_cycle failed ({failure.name.lower()}): the drive does not entrain the model; "
            f"{failure.explanation}. phase.arnold_tongue gives the periods that would",
            failure,
        )
    report(status, "forced_cycle")
    warn_of_tallies(system)
    forcings = nan_unless(status == Status.OK, jnp.round(cycle.period / period))
    cycle = eqx.tree_at(lambda each: each.status, cycle, status)
    return ForcedCycle(cycle, period, after, forcings * period, forcings, status)


@eqx.filter_jit
def _repeats(system: System, period: Array, after: Array, telling: NumericArray) -> Bool[Array, ""]:
    """`telling` are more times to try, in periods since `after`."""
    y = off_start(system.autonomous.initial_state())
    probes = jnp.append(_PROBED_PHASES, jnp.where(telling > 0, telling, _PROBED_PHASES[0]))
    times = after + period * jnp.vstack([probes % 1, probes + _PROBED_LAPS[:, None]])
    values = jax.vmap(jax.vmap(lambda t: system.equations(t, y)))(times)
    allowed = 1e-6 * jnp.ptp(values, axis=(0, 1)) * (1 + _PROBED_LAPS[:, None, None]) ** 0.5
    return ~(abs(values[1:] - values[0]) > allowed + 1e-12 * abs(values[0])).any()


def _hides_jumps(system: System) -> bool:
    return Switched(system.equations, np.zeros(()), np.zeros(system.size)).rounds_with([0])


def _jumps(system: System, period: Array, after: Array) -> Float[np.ndarray, " jumps"]:
    """The drive's first jumps, in periods since `after`. A traced call knows of none."""
    if is_traced((system, period, after)):
        if _hides_jumps(system):
            raise InputError(
                "forced_cycle locates the jumps of a drive with mod, floor or PulseTrain in plain "
                "calls only; call it in a loop, which compiles once, or write the drive as a "
                "comparison of a sine"
            )
        return np.zeros(0)
    span, origin = float(period), float(after)
    times = origin + span * np.append(np.linspace(1e-9, 2, 16384), np.geomspace(2.001, 1e4, 512))
    jumps = Drive(system, first_state(system, {}), times).timeline(times).jumps
    return (jumps - origin) / span


def _breaks(system: System, jumps: Float[np.ndarray, " jumps"]) -> Float[np.ndarray, " breaks"]:
    """The phases of one period's jumps, if a remainder or a rounding hides any."""
    breaks = jumps[abs(jumps - 0.9321) < 0.5] % 1 if _hides_jumps(system) else np.zeros(0)
    if len(breaks) > _MOST_BREAKS:
        raise InputError(
            f"the drive jumps more than {_MOST_BREAKS} times a period; smooth it, or simulate"
        )
    return breaks
