"""A run's plan: a scheme, a clock and a list of stops."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..core.types import Attrs, NumericArray, Span
from ..programs import has_tracer
from ..stepping.solvers import methods
from ..stepping.solvers.runge_kutta import Solver

MAX_STEPS = 2**31 - 2


class Scheme(eqx.Module):
    """The choices that shape the compiled program."""

    solver: Solver
    dtype: np.dtype = eqx.field(static=True)
    adaptive: bool = eqx.field(static=True)
    resets: bool = eqx.field(static=True)
    locate: bool = eqx.field(static=True)
    held: int = eqx.field(static=True)
    noises: int = eqx.field(static=True)
    draws: int = eqx.field(static=True)
    """Normal draws a step: the noises, and their Lévy areas for a solver that uses them."""
    calculus_shift: int = eqx.field(static=True)
    """The multiple of the Itô-Stratonovich term that makes the solver keep the model's calculus."""
    shares_trials: bool = eqx.field(static=True, default=False)
    bridge: bool = eqx.field(static=True, default=False)
    jumps: int = eqx.field(static=True, default=0)
    """Uniform draws a step, for random jumps."""
    key_draws: int = eqx.field(static=True, default=0)
    """Uniform draws at the start, for a model that holds a key."""
    history: int = eqx.field(static=True, default=0)
    """How many steps are kept for a drift that looks back."""
    history_width: int = eqx.field(static=True, default=0)
    breaks: bool = eqx.field(static=True, default=False)
    """Whether steps end where a delayed value jumps or bends."""
    mail: int = eqx.field(static=True, default=0)
    """The room for each cell's spikes on their way, if they are delivered one by one."""
    cellwise: bool = eqx.field(static=True, default=False)
    """Whether each cell places its spike inside a step that all share."""

    @property
    def order(self) -> int:
        return methods.order_of(self.solver)

    @property
    def lockstep(self) -> bool:
        """Whether all members share one time."""
        return not (self.adaptive or self.locate or self.breaks)


class Clock(NamedTuple):
    """The numbers of a run, which may change without compiling again."""

    t_start: Float[Array, ""]
    t_end: Float[Array, ""]
    dt: Float[Array, ""]
    steps: Int[Array, ""]
    steps_before: Int[Array, ""]
    """Steps that earlier runs took, so that a continued run draws new noise."""
    rtol: Float[Array, ""]
    atol: Float[Array, ""]
    max_step: Float[Array, ""]

    def time(self, step: NumericArray) -> Array:
        """Where the numbered fixed step starts. The last step is cut short at `t_end`."""
        xp: Any = jax.numpy if has_tracer((step, self)) else np
        return xp.where(step >= self.steps, self.t_end, self.t_start + step * self.dt)

    def length(self, step: Array) -> Array:
        """`dt`, but for a last step that `t_end` cuts short."""
        left = self.t_end - (self.t_start + step * self.dt)
        return jax.numpy.where(left < self.dt * (1 - 1e-6), left, self.dt)

    def rounding(self) -> Array:
        """The most that a time of this run is off by being rounded."""
        return jax.numpy.finfo(self.t_end.dtype).eps * self.t_end


class Action(enum.IntEnum):
    """What the records do on reaching a stop."""

    NONE = 0
    START = 1
    """Start afresh, halfway through the transient."""
    BEGIN = 2
    """Begin recording, at the transient's end."""


class Stops(NamedTuple):
    """Where all members wait for each other: step numbers, or times for an adaptive run."""

    at: NumericArray
    action: NumericArray


@dataclasses.dataclass(frozen=True)
class Plan:
    """A checked run. Samples are taken at the stops from `first_sample` on."""

    scheme: Scheme
    clock: Clock
    discard: float
    stride: float | None
    """Between samples, in the units of `Stops.at`."""
    sample_count: int
    first_sample = 1

    def stops(self) -> Stops:
        clock = self.clock
        if self.scheme.adaptive:
            begin, end = clock.t_start + self.discard, clock.t_end
            halfway = clock.t_start + self.discard / 2
        else:
            begin, end = round(self.discard / clock.dt), clock.steps
            halfway = begin // 2
        inner = begin + (self.stride or 0) * np.arange(max(self.sample_count - 1, 1))
        at = np.concatenate([[halfway], inner, [end]])
        action = np.zeros(len(at), np.int8)
        action[:2] = Action.START, Action.BEGIN
        return Stops(at.astype(float if self.scheme.adaptive else np.int32), action)

    def sample_times(self) -> NumericArray:
        at = self.stops().at[self.first_sample :]
        return at if self.scheme.adaptive else self.clock.time(at)

    def recorded_span(self) -> Span:
        """From the transient's end, which a fixed step rounds, to the run's."""
        clock, dt = self.clock, float(self.clock.dt)
        skipped = self.discard if self.scheme.adaptive else round(self.discard / dt) * dt
        # Whole steps add up to the time that was asked for, but for rounding.
        skipped = self.discard if math.isclose(skipped, self.discard) else skipped
        return float(clock.t_start) + skipped, float(clock.t_end)

    def share_done(self, t: Any) -> Any:
        """Of the run, at each time."""
        start, end = float(self.clock.t_start), float(self.clock.t_end)
        return np.clip((t - start) / (end - start), 0, 1)

    def shortened(self, steps: int, share: float) -> "Plan":
        """Its first steps, or that share of it if they are adaptive, with a sample at each end."""
        clock = self.clock
        if self.scheme.adaptive:
            stride = share * float(clock.t_end - clock.t_start)
            clock = clock._replace(t_end=np.asarray(clock.t_start + stride))
        else:
            stride = min(steps, int(clock.steps))
            clock = clock._replace(t_end=clock.time(np.asarray(stride)), steps=np.int32(stride))
        return Plan(self.scheme, clock, 0.0, stride, 2 * bool(self.sample_count))

    def describe(self) -> Attrs:
        """The settings that decide the numbers, for provenance."""
        scheme, clock = self.scheme, self.clock
        settings = {
            "method": methods.solver_name(scheme.solver),
            "dtype": scheme.dtype.name,
            "t_start": float(clock.t_start),
            "t_end": float(clock.t_end),
            "discard": self.discard,
        }
        if not scheme.adaptive:
            settings["dt"] = float(clock.dt)
        if scheme.adaptive or not methods.steps_whole_tiles(scheme.solver):
            settings |= {"rtol": float(clock.rtol), "atol": float(clock.atol)}
        if scheme.adaptive and clock.max_step < math.inf:
            settings["max_step"] = float(clock.max_step)
        if self.stride:
            settings["save_every"] = self.stride * (1.0 if scheme.adaptive else float(clock.dt))
        if scheme.resets:
            settings["locate_resets"] = "cellwise" if scheme.cellwise else int(scheme.locate)
        if scheme.resets and scheme.noises:
            settings["bridge"] = int(scheme.bridge)
        # A member that has run out of room is stored as failed, so more room is another run.
        room = {"max_history": scheme.history, "max_in_flight": scheme.mail}
        return settings | {name: value for name, value in room.items() if value}
