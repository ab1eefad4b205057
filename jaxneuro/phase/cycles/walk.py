"""One trajectory of a `System`, step by step, ending on each reset and switch."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ...core.status import Status
from ...core.types import State
from ...numerics.batches import choose
from ...stepping.events import Events, Finding, Locator
from ...stepping.solvers.stride import ORDER, Stride, rodas5
from ...stepping.stepper import Control, Stepper, Trial
from .guards import Guards
from .saltation import across
from .system import NO_EVENT, Event, System

# `across` squares the error of an event's time, so a coarse search will do.
_LOCATOR = Locator(precision=1e-6, least_step=1, instant=1e-4, max_stuck=100)
_STEPPER = Stepper(ORDER, _LOCATOR)
_LARGEST_STATE, _SHORTEST_STEP = 1e50, 1e-100

Marks = Callable[[State, Int[Array, " switches"]], Float[Array, " marks"]]


class Walk(NamedTuple):
    t: Float[Array, ""]
    y: State
    pace: Float[Array, ""]
    events: Events | None
    """Of the guards, and then the marks."""
    low: State
    high: State
    """The range so far, which sets each variable's tolerance whatever its unit."""
    status: Int[Array, ""]

    @property
    def is_searching(self) -> Bool[Array, ""]:
        return jnp.asarray(False) if self.events is None else self.events.is_searching


class Step(NamedTuple):
    accepted: Bool[Array, ""]
    length: Float[Array, ""]
    end: State
    """Before any reset."""
    sides: Int[Array, " switches"]
    event: Event
    marked: Bool[Array, " marks"]


def begin(system: System, y: State, mark_count: int = 0) -> Walk:
    zero, fixed, count = jnp.zeros(()), stop_gradient(y), system.guard_count + mark_count
    events = Events.start(jnp.zeros(count), zero) if count else None
    return Walk(zero, y, zero + 1e-4, events, fixed, fixed, jnp.int8(0))


def attempt(
    system: System,
    walk: Walk,
    active: Bool[Array, ""],
    tolerance: Array | float,
    until: Array | float = np.inf,
    marks: Marks | None = None,
    ties: bool = False,
) -> tuple[Walk, Step]:
    """Try one step. It also ends where one of `marks(y, sides)` rises through zero.

    `ties` is for derivatives; see `across`.
    """
    sides = system.switches(walk.y)[1]
    fixed, y = stop_gradient((system, walk.y))
    guards = Guards(fixed, sides)

    def levels(point: State) -> Array:
        return jnp.concatenate([guards.levels(point), *([marks(point, sides)] if marks else [])])

    # The sides and the marks may change between steps, so the levels are read afresh.
    control = Control(walk.pace, walk.events and walk.events._replace(levels=levels(y)))
    moving_span = jnp.minimum(walk.pace, until - walk.t)
    length = _STEPPER.length(control, moving_span)
    moving = rodas5(lambda point: system.drift(point, sides), walk.y, length)
    stride, h, span, elapsed = stop_gradient((moving, length, moving_span, walk.t))

    low, high = jnp.minimum(walk.low, stride.end), jnp.maximum(walk.high, stride.end)
    size, slack = jnp.maximum(jnp.abs(y), jnp.abs(stride.end)), _LOCATOR.slack(h, span)
    allowed = tolerance * (jnp.minimum(high - low, size) + 1e-3 * (high - low + size))
    error = jnp.max(jnp.abs(stride.error) / (allowed + stride.rounding + 1e-150) + 0 * stride.end)
    trial = Trial(jnp.where(jnp.isnan(error), jnp.nan, 0), None, error**2)
    if control.events is not None:
        trial = _with_levels(
            trial, guards, control.events.levels, levels(stride.end), stride, slack
        )
    if system.has_events:
        blur = 1e-3 * tolerance * (high - low + size)
        trial = trial._replace(growth=guards.growth(y, stride, h, elapsed, blur))
    accepted, pace, _, finding = _STEPPER.judge(control, trial, h, span, active)
    pace = walk.pace if pace is None else pace

    crossed = jnp.zeros(0, bool) if finding is None else finding.fired
    guarded, marked = jnp.split(crossed, [system.guard_count])
    event, following = _event(fixed, stride.end, sides, guarded, slack)
    landed = across(system, moving.end, jnp.zeros_like(y), event, (sides, following), 1, ties)
    if system.threshold_count:  # Steps as short as an upstroke's last would look like rest.
        pace = jnp.where(event.fired.any() & (pace < 1e-15 * elapsed), 1e-12 * elapsed, pace)
    if (circles := system.circles).any():
        # Only from far out, since a threshold within the first turn need not be periodic.
        landed = jnp.where(jnp.abs(landed) > 1.5 * circles, system.wrapped(landed), landed)
        pace = jnp.minimum(pace, fixed.longest_step(fixed.drift(stride.end, sides)))
    arrival = stop_gradient(landed)
    moved = walk.t + length, landed, jnp.minimum(low, arrival), jnp.maximum(high, arrival)
    t, state, low, high = choose(accepted, moved, (walk.t, walk.y, walk.low, walk.high))

    # Steps would creep up to the edge of the equations' domain for ever.
    least = 1e-3 * tolerance * (walk.high - walk.low + jnp.abs(y))
    is_cornered = active & jnp.isnan(trial.flaw) & ~(jnp.abs(stride.first_stage) > least).any()
    is_cornered &= h < 1e-12 * walk.t
    diverges = is_cornered | ~(jnp.abs(state).max() < _LARGEST_STATE) | (pace < _SHORTEST_STEP)
    events, failure = None, jnp.int8(0)
    if finding is not None:
        events = _landed(guards, finding, h, (stride.end, arrival), event, following, walk.pace)
        by_resets = event.fired.any() | events.turned.any()
        failure = finding.piled_up * jnp.where(by_resets, Status.TOO_MANY_RESETS, Status.NOT_SMOOTH)
        diverges |= finding.diverged
    status = jnp.select([walk.status != 0, diverges], [walk.status, Status.DIVERGED], failure)
    step = Step(accepted, length, moving.end, sides, event, marked)
    return Walk(t, state, pace, events, low, high, status.astype(jnp.int8)), step


def _with_levels(
    trial: Trial, guards: Guards, before: Array, after: Array, stride: Stride, slack: Array
) -> Trial:
    """A threshold that is NaN spoils the step. A switch may be, in a branch that is not taken."""
    system = guards.system
    is_nan = jnp.isnan((before + after)[: system.threshold_count].sum())
    sought = after = jnp.where(jnp.isnan(after), -1, after)
    if system.guard_count > 1:  # A little further, so that rounding parts no guards that tie.
        rate = system.drift(stride.end, guards.sides)
        speeds = jax.jvp(guards.levels, (stride.end,), (rate,))[1]
        sought = after.at[: len(speeds)].add(-slack / 2 * jnp.where(speeds > 0, speeds, 0))
    return Trial(jnp.where(is_nan, jnp.nan, trial.flaw), after, trial.error, sought=sought)


def _landed(
    guards: Guards,
    finding: Finding,
    h: Array,
    ends: tuple[State, State],
    event: Event,
    following: Array,
    usual: Array,
) -> Events:
    """`ends` are the states before and after the event."""
    system, (end, arrival), count = guards.system, ends, len(event.fired)
    levels, turned = finding.levels, jnp.zeros(len(finding.levels), bool)
    if count:
        renewed, reset = system.thresholds(arrival), system.reset(end, event.fired)
        coming = system.guard_speeds(end, guards.sides)[:count] * usual
        going = system.guard_speeds(reset, following)[:count] * usual
        # A threshold that is passed again within the search's slack must not be left through.
        turns = _LOCATOR.turns_back(renewed, coming, going, usual) | (system.thresholds(reset) < 0)
        turns &= event.fired & (renewed >= 0)
        levels, turned = levels.at[:count].set(renewed), turned.at[:count].set(turns)
    events = _LOCATOR.landed(finding, h, levels, turned)
    # A mark between two events shows motion, however short the steps are.
    return events._replace(stuck=jnp.where(finding.accepted & (event.number < 0), 0, events.stuck))


def _event(
    system: System, y: Array, sides: Array, crossed: Bool[Array, " guards"], slack: Array
) -> tuple[Event, Int[Array, " switches"]]:
    """What happens where a step has ended just past these guards, and the sides after it."""
    count = system.threshold_count
    number = jnp.where(crossed.any(), jnp.argmax(jnp.append(crossed, True)), NO_EVENT)
    fired, flipped = jnp.split(crossed, [count])
    levels, following = system.switches(system.reset(y, fired))
    if system.guard_count > 1:
        runs_through = jnp.abs(system.lags(y, sides)[count:]) < 100 * slack
        runs_through &= levels == system.switches(y)[0]
        flipped &= runs_through | (count + np.arange(len(sides)) == number)
    return Event(number.astype(jnp.int32), fired, flipped), following
