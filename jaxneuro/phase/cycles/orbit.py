"""A periodic orbit on a mesh: its boundary value problem, and how a mesh is made and renewed."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...core.abilities import CountsSpikes
from ...numerics.collocation import Problem, Solution, each_node, implicit
from ...numerics.cubic import Course, Cubic
from ...numerics.curves import (
    Curve,
    Regridded,
    at_nodes,
    constant,
    interpolate,
    namespace,
    regrid,
    share_of,
)
from .saltation import across
from .settling import Rows
from .system import NO_EVENT, Event, System

_DIVISORS = np.arange(2, 33)


class Orbit(eqx.Module):
    """Events cut it into segments. Without any, it ends on the highest peak of `anchor`, or at half
    a turn if that rotates."""

    values: Float[Array, "intervals nodes n"]
    duration: Float[Array, " intervals"]
    """Of each interval's segment."""
    share: Float[Array, " intervals"]
    """Each interval's part of its segment."""
    event: Event
    sides: Int[Array, "intervals switches"]
    anchor: Int[Array, ""]
    floor: Float[Array, " n"]
    """The scale of a variable that hardly moves."""

    @property
    def steps(self) -> Float[Array, " intervals"]:
        return self.share * self.duration

    @property
    def period(self) -> Float[Array, ""]:
        return self.steps.sum()

    @property
    def range(self) -> Float[Array, " n"]:
        return constant(namespace(self.values).ptp(self.values, axis=(0, 1)))

    @property
    def scale(self) -> Float[Array, " n"]:
        return namespace(self.values, self.floor).maximum(self.range, constant(self.floor))

    def turn(self, system: System) -> Float[Array, " n"]:
        """How far each circular variable has gone round by the end."""
        change = constant(self.values[-1, -1] - self.values[0, 0])
        return change - system.wrapped(change)

    def moved(self, values: Array, duration: Array, share: Array | None = None) -> "Orbit":
        share = self.share if share is None else share
        return Orbit(values, duration, share, self.event, self.sides, self.anchor, self.floor)

    @property
    def landmarks(self) -> Float[Array, "few n"]:
        """A few states from all round it."""
        return lax.stop_gradient(self.values[:: len(self.share) // 8, 2])

    def curve(self, values: Array | None = None) -> Curve:
        """The orbit, or other values on its nodes, by phase."""
        xp = namespace(self.steps)
        times = xp.cumsum(xp.append(0.0, self.steps))
        return Curve(times / times[-1], self.values if values is None else values)

    def rates(self, system: System) -> Float[Array, "intervals nodes n"]:
        return at_nodes(system.drift, self.values, self.sides)

    def meets_guard(self, system: System) -> Bool[Array, " intervals"]:
        """Whether each interval ends on a reset or a switch."""
        number = self.event.number
        return (number != NO_EVENT) & (number < system.guard_count)

    @property
    def sides_at_ends(self) -> tuple[Array, Array]:
        """Before and after each interval's end."""
        return self.sides, jnp.roll(self.sides, -1, axis=0)

    def lags(self, system: System) -> Float[Array, "intervals guards"]:
        """How far each guard is from zero at each interval's end, in periods."""
        return jnp.abs(jax.vmap(system.lags)(self.values[:, -1], self.sides)) / self.period

    def parts_a_tie(self, system: System) -> Bool[Array, ""]:
        """Whether two events that coincide are laid out one after the other."""
        crossed, is_due = self.event.crossed, self.lags(system) < 1e-9
        [ends] = jnp.nonzero(crossed.any(axis=1), size=len(crossed), fill_value=-1)
        following = jnp.where(jnp.roll(ends, -1) < 0, ends[0], jnp.roll(ends, -1))
        return ((ends >= 0)[:, None] & (is_due & ~crossed)[ends] & crossed[following]).any()

    def jumps(self, system: System, order: int) -> Float[Array, "intervals n ..."]:
        """That derivative of the map across each interval's end, in scaled variables."""
        scale = self.scale

        def derivative(y: Array, event: Event, sides: tuple[Array, Array]) -> Array:
            def jump(offset: Array) -> Array:
                return across(system, y, offset * scale, event, sides, order) / scale

            function = jump
            for _ in range(order):
                function = jax.jacfwd(function)
            return function(jnp.zeros_like(y))

        return jax.vmap(derivative)(self.values[:, -1], self.event, self.sides_at_ends)


OrbitNode = tuple[Array, Array]
"""The interval's share of its segment, and the sides that it holds."""
OrbitLink = tuple[Event, tuple[Array, Array]]
"""What ends the interval, and the sides before and after."""


class OrbitProblem(Problem[OrbitNode, OrbitLink]):
    """The state in units of `scale`; the one constant is the segment's duration, in `period`s."""

    system: System
    node_data: OrbitNode
    link_data: OrbitLink
    anchor: Int[Array, ""]
    rotates: Bool[Array, ""] | None
    """Whether the anchor does."""
    scale: Float[Array, " n"]
    period: Float[Array, ""]
    ties: bool = eqx.field(static=True)
    """Whether events that coincide may part, as derivatives need them to."""

    def __init__(self, system: System, orbit: Orbit, ties: bool = False) -> None:
        self.ties = ties and system.guard_count > 1
        self.system, self.anchor, self.scale = system, orbit.anchor, orbit.scale
        self.period = lax.stop_gradient(orbit.period)
        self.rotates = orbit.turn(system)[orbit.anchor] != 0 if system.circles.any() else None
        self.node_data = each_node((lax.stop_gradient(orbit.share), orbit.sides))
        self.link_data = orbit.event, orbit.sides_at_ends

    def rate(self, y: Array, constants: Array, data: OrbitNode) -> Array:
        share, sides = data
        step = share * constants[0] * self.period
        return step * self.system.drift(y * self.scale, sides) / self.scale

    def link(self, end: Array, following: Array, data: OrbitLink) -> Array:
        (event, sides), y = data, end[:-1] * self.scale
        peak = self.system.drift(y, sides[0])[self.anchor] * self.period / self.scale[self.anchor]
        if self.rotates is not None:
            past = self.system.wrapped(y - self.system.circles / 2) / self.scale
            peak = jnp.where(self.rotates, past[self.anchor], peak)
        guard = jnp.append(self.system.guards(y), peak)[event.number]
        timing = jnp.where(event.number == NO_EVENT, end[-1] - following[-1], guard)
        landed = self.system.reset(y, event.fired)
        if self.ties:  # One guard sets the time; any others are crossed near it.
            tied = across(self.system, y, jnp.zeros_like(y), event, sides, order=2)
            landed = jnp.where(event.crossed.sum() > 1, tied, landed)
        gap = landed / self.scale - following[:-1]
        if self.rotates is not None:
            gap = self.system.wrapped(gap * self.scale) / self.scale
        return jnp.append(gap, timing)

    def solution(self, orbit: Orbit) -> Solution:
        return Solution.of(orbit.values / self.scale, orbit.duration[:, None] / self.period)

    def orbit(self, mesh: Orbit, solution: Solution) -> Orbit:
        return mesh.moved(solution.values * self.scale, solution.constants[:, 0] * self.period)


def starts_rightly(system: System, orbit: Orbit) -> Bool[Array, ""]:
    """Whether the orbit goes round once only, and starts at a reset or at its highest peak."""
    first, curve, xp = orbit.values[0, 0], orbit.curve(), namespace(orbit.values)
    # Laps of unequal length, of which some missed a narrow switch, show just after their events.
    is_lap = (orbit.event.number[:-1] != NO_EVENT) & (abs(curve.edges[1:-1] - 0.5) < 0.499)
    landings = xp.where(is_lap[:, None], orbit.values[1:, 0], np.nan)
    states = xp.concatenate([curve(1 / xp.asarray(_DIVISORS) + 1e-12), landings])
    repeats = (abs(system.wrapped(states - first)) < 1e-6 * orbit.scale).all(axis=1)
    excess = orbit.values[..., orbit.anchor].max() - first[orbit.anchor]
    is_highest = (excess < 1e-5 * orbit.scale[orbit.anchor]) | (
        orbit.turn(system)[orbit.anchor] != 0
    )
    return ~repeats.any() & (orbit.event.fired.any() | is_highest)


def differentiable(system: System, orbit: Orbit) -> Orbit:
    """A solved orbit, with its derivatives by the system's parameters."""
    orbit = lax.stop_gradient(orbit)
    problem = OrbitProblem(system, orbit, ties=True)
    return problem.orbit(orbit, implicit(problem, problem.solution(orbit)))


def _on_grid(grid: Regridded, event: Event, sides: Array, anchor: Array, floor: Array) -> Orbit:
    number = jnp.where(grid.ends_segment, event.number[grid.source], NO_EVENT)
    event = Event(number, *(flags[grid.source] & grid.ends_segment[:, None] for flags in event[1:]))
    # A segment may start empty, as where a reset lands on a switch.
    share = jnp.where(grid.duration > 0, share_of(grid.steps, grid.duration), 0.5)
    return Orbit(grid.values, grid.duration, share, event, sides[grid.source], anchor, floor)


def remeshed(orbit: Orbit, weights: Float[Array, " intervals"], count: int) -> Orbit:
    """On `count` intervals, of which each old one gets a number in proportion to its weight."""
    grid = regrid(
        jnp.maximum(orbit.steps, 0),
        weights,
        orbit.event.number != NO_EVENT,
        lambda *place: interpolate(orbit.values, *place),
        count,
    )
    return _on_grid(grid, orbit.event, orbit.sides, orbit.anchor, orbit.floor)


def from_rows(
    system: System, rows: Rows, used: Array, anchor: Array, scale: Array, floor: Array, count: int
) -> Orbit:
    """A first guess from the `used` steps of one period, turned to start at phase zero."""
    numbers = jnp.arange(len(rows.length))
    valid = numbers < used
    period = rows.length.sum(where=valid)
    event, sides = _real_events(system, rows, valid, scale, period, count)
    resets, peaks = valid & event.fired.any(axis=1), valid & rows.peaks
    if system.dynamics.has(CountsSpikes):  # The end of a refractory period is no spike.
        spikes = jax.vmap(system.autonomous.spikes, (None, 0, 0))(0.0, rows.end, event.fired)
        resets &= spikes.reshape(len(resets), -1).any(axis=1)
    score = jnp.where(peaks, rows.end[:, anchor], -jnp.inf)
    if system.circles.any():  # Without resets, each half turn counts as one.
        resets = jnp.where(resets.any(), resets, _half_turns(system, rows, valid, anchor))
    if system.threshold_count or system.circles.any():  # The first spike of a burst.
        times = jnp.cumsum(rows.length)
        latest = lax.cummax(jnp.where(resets, times, -jnp.inf))
        previous = jnp.maximum(jnp.append(-jnp.inf, latest[:-1]), latest[-1] - period)
        score = jnp.where(resets.any(), jnp.where(resets, times - previous, -jnp.inf), score)
    if system.switch_count:  # A peak may be a corner.
        corners = valid & (event.number != NO_EVENT) & ~resets.any()
        score = jnp.where(corners, rows.end[:, anchor] + 1e-6 * scale[anchor], score)
    last = jnp.argmax(score)
    peak = system.guard_count
    number = jnp.where((numbers == last) & (event.number == NO_EVENT), peak, event.number)
    order = jnp.where(valid, (numbers + last + 1) % jnp.maximum(used, 1), 0)

    turns = jnp.zeros_like(rows.start)
    if system.circles.any():  # What joins each row to the one before.
        gaps = (jnp.roll(rows.end[order], 1, axis=0) - rows.start[order]).at[0].set(0)
        is_joined = ~jnp.roll(event.fired.any(axis=1)[order], 1)[:, None]
        turns = jnp.cumsum(jnp.where(is_joined, gaps - system.wrapped(gaps), 0), axis=0)

    def state_at(index: Array, fraction: Array) -> Array:
        row, s = order[index], fraction[..., None]
        ends = jnp.stack([rows.start[row], rows.end[row]], axis=-2)
        if system.circles.any():
            ends += turns[index][..., None, :]
        rates = jax.vmap(lambda *each: at_nodes(system.drift, *each))(ends, rows.sides[row])
        chord = ends[..., 1, :] - ends[..., 0, :]
        # On a stiff slow manifold the rates magnify the state's error, so their say is limited.
        bends = rows.length[row][..., None, None] * rates - chord[..., None, :]
        bends = jnp.clip(bends, -0.1 * scale, 0.1 * scale)
        first, last = (Course(ends[..., k, :], chord + bends[..., k, :]) for k in (0, 1))
        return Cubic(first, last).at(s).value

    ends_segment = valid & (number[order] != NO_EVENT)
    grid = regrid(
        jnp.where(valid, rows.length[order], 0), 1.0 * valid, ends_segment, state_at, count
    )
    event = Event(number[order], event.fired[order], event.flipped[order])
    if not system.threshold_count:  # A threshold need not be periodic.
        grid = grid._replace(values=system.centred(grid.values))
    return _on_grid(grid, event, sides[order], anchor, floor)


def _half_turns(system: System, rows: Rows, valid: Array, anchor: Array) -> Bool[Array, " rows"]:
    """The steps in which the anchor passes half a turn, in the direction of its rotation."""
    circle = jnp.asarray(np.where(system.circles, system.circles, np.inf))[anchor]
    before, after = (jnp.floor(each[:, anchor] / circle + 0.5) for each in (rows.start, rows.end))
    passed = jnp.where(valid, after - before, 0)
    return passed * passed.sum() > 0


def _real_events(
    system: System, rows: Rows, valid: Array, scale: Array, period: Array, most: int
) -> tuple[Event, Array]:
    """The events and sides without the switches across which the drift turns out to be smooth."""
    thresholds, switches = system.threshold_count, system.switch_count
    if not switches:
        return rows.event, rows.sides
    at_switch = valid & (rows.event.number >= thresholds)
    [found] = jnp.nonzero(at_switch, size=most, fill_value=len(valid))

    def is_real(row: Array) -> Bool[Array, " switches"]:
        y, sides = rows.end[row], rows.sides[row]
        flipped = system.switches(y)[1]

        def rates(sides: Array) -> tuple[Array, Array]:
            rate, slope = system.drift(y, sides), jax.jacfwd(system.drift)(y, sides)
            return rate / scale, slope * scale / scale[:, None]

        (rate, slope), (other_rate, other_slope) = rates(sides), rates(flipped)
        size = jnp.abs(slope).sum(axis=1) + 1 / period
        differs = jnp.abs(rate - other_rate) > 1e-6 * size
        differs |= jnp.abs(slope - other_slope).sum(axis=1) > 1e-3 * size
        return (row < len(valid)) & differs.any() & (flipped != sides)

    real = jax.vmap(is_real)(found).any(axis=0)
    is_harmless = at_switch & ~real[rows.event.number - thresholds]
    number = jnp.where(is_harmless, NO_EVENT, rows.event.number)
    return Event(
        number, rows.event.fired, rows.event.flipped & real & ~is_harmless[:, None]
    ), rows.sides * real
