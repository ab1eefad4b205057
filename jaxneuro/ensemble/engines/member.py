"""One member's run as the kernel takes it: a start, and a loop that can pause and resume.

The lanes step together until one of them reaches a stop, and return when one has finished or has
no room for events. Every lane is then at the end of a step, so pausing changes no number.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...core.status import Status
from ...programs import Fuel, MemberProgram, Port, in_any_lane, in_every_lane
from ..plan import Action, Plan
from ..program import Carry, Machine, Run, Samples, results_of
from ..records.base import Record, Results
from ..steps import lockstep
from ..steps.recorder import Latch
from .appending import MANY_LISTS, appended

# In a state up to the first size, every array up to the second stays in registers.
_SMALL_STATE, _UNROLLED_IF_SMALL, _UNROLLED = 24, 160, 8


class Progress(NamedTuple):
    """What a member keeps between visits. Its carry has no latches."""

    carry: Carry
    passed: Int[Array, ""]
    counts: tuple[Int[Array, "..."] | None, ...]
    """Of the events in each record's lists."""


class Standing(NamedTuple):
    is_finished: Bool[Array, ""]
    t: Float[Array, ""]
    status: Int[Array, ""]
    y: Float[Array, " n"]


class Limits(NamedTuple):
    """All are int32, and can change without compiling again."""

    stops: ArrayLike
    capacity: ArrayLike
    """Of each list of events."""
    full: ArrayLike
    """The member leaves when a list holds so many."""
    burn: ArrayLike
    """The fuel that a step takes."""


class Programs:
    """The traced programs of all runs with the structure of one.

    The ports are the stops' places and actions, then a row of samples for each name, and then the
    events' values, with each list on a last axis.
    """

    def __init__(self, structure: Any, fixed: tuple[object, ...], arrays: tuple[Any, ...]) -> None:
        self._structure, self._fixed, self._shapes = structure, fixed, list(arrays)
        self.start = MemberProgram.of(self._start, [self._shapes])
        written = jax.tree.leaves((self.samples, self.events))
        ports = [Port(number, each.dtype, True) for number, each in enumerate(written, 2)]
        sampled = len(jax.tree.leaves(self.samples))
        self.sample_ports, self.event_ports = ports[:sampled], ports[sampled:]
        scheme = self._run(self._shapes).scheme
        self.stop_type = np.dtype(jnp.result_type(float) if scheme.adaptive else np.int32)
        self._at, self._action = Port(0, self.stop_type, False), Port(1, np.dtype(np.int8), False)
        self.is_lockstep = scheme.lockstep
        self._finishes: dict[tuple[object, ...], MemberProgram] = {}

    def _run(self, arrays: list[Any]) -> Run:
        given = iter(arrays)
        leaves = [next(given) if leaf is None else leaf for leaf in self._fixed]
        return jax.tree.unflatten(self._structure, leaves)

    def _start(self, arrays: list[Array]) -> Progress:
        machine = Machine(self._run(arrays))
        carry = machine.start()
        latches = carry.notes.latches
        self.samples = jax.eval_shape(machine.sample, carry)
        self._latches = jax.eval_shape(lambda: latches)
        self.events = tuple(latch and latch.latest for latch in self._latches)
        counts = tuple(latch and latch.count for latch in latches)
        return Progress(_with_latches(carry, ()), jnp.zeros((), jnp.int32), counts)

    def blank_ports(self, xp: Any, members: int, samples: int, capacity: int) -> list[Any]:
        """Those that the members write, made by NumPy or by `jax.numpy`."""
        rows = [
            xp.zeros((members, samples, *x.shape), x.dtype) for x in jax.tree.leaves(self.samples)
        ]
        lists = [
            xp.full((members, *x.shape, capacity), np.nan, x.dtype)
            for x in jax.tree.leaves(self.events)
        ]
        return [*rows, *lists]

    def split_results(self, results: Sequence[Any]) -> tuple[Progress, Standing]:
        return jax.tree.unflatten(jax.tree.structure(self.resume.results), results)

    def split_ports(self, ports: Sequence[Any]) -> tuple[Samples, tuple[Any, ...]]:
        """The samples and the events, for each record."""
        return jax.tree.unflatten(jax.tree.structure((self.samples, self.events)), ports[2:])

    @functools.cached_property
    def resume(self) -> MemberProgram:
        limits = Limits._make([jax.ShapeDtypeStruct((), np.int32)] * len(Limits._fields))
        size = self.start.results.carry.position.state.moving.size
        return MemberProgram(
            self._resume,
            [self._shapes, limits, self.start.results],
            ports=[self._at, self._action, *self.sample_ports, *self.event_ports],
            unrolled=_UNROLLED_IF_SMALL if size <= _SMALL_STATE else _UNROLLED,
        )

    @property
    def each(self) -> list[MemberProgram]:
        return [self.start, self.resume, *filter(None, [self._any_finish()])]

    @property
    def digest(self) -> str:
        return "".join(program.digest for program in self.each)

    def _any_finish(self) -> MemberProgram | None:
        return self.finish(self.split_ports([None, None, *self.blank_ports(np, 1, 0, 64)])[1])

    @functools.cached_property
    def outline(self) -> tuple[Samples, tuple[Results, ...]]:
        """The shapes of one member's samples and results."""
        finish = self._any_finish()
        return self.samples, finish.results if finish else ({},) * len(self.samples)

    def finish(self, events: Any) -> MemberProgram | None:
        """For events of this shape, members first. None if no record has results at the end."""
        if all(type(each).finish is Record.finish for each in self._run(self._shapes).records):
            return None

        def results(arrays: list[Array], memories: Any, events: Any) -> Any:
            return results_of(self._run(arrays).records, memories, events)

        events = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), events)
        if (key := tuple(jax.tree.leaves(events))) not in self._finishes:
            memories = self.start.results.carry.notes.memories
            self._finishes[key] = MemberProgram.of(results, [self._shapes, memories, events])
        return self._finishes[key]

    def _resume(
        self, fuel: Fuel, arrays: list[Array], limits: Limits, progress: Progress
    ) -> tuple[Fuel, Array, tuple[Progress, Standing]]:
        machine = Machine(self._run(arrays))
        if self.is_lockstep:
            progress = _shared_by_lanes(progress)

        def is_finished(progress: Progress) -> Array:
            has_failed = not self.is_lockstep and progress.carry.position.status != Status.OK
            return (progress.passed >= limits.stops) | has_failed

        def step(stretch: tuple[Array, ...], loop: _Loop) -> _Loop:
            blank = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._latches)
            carry = machine.advance(_with_latches(loop.progress.carry, blank), *stretch)
            moved = loop.progress._replace(carry=_with_latches(carry, ()))
            return self._with_events(
                _Loop(loop.fuel - limits.burn, moved, loop.is_full), carry.notes.latches, limits
            )

        def must_pause(loop: _Loop) -> Array:
            return loop.is_full | in_any_lane(loop.fuel <= 0)

        def to_next_stop(loop: _Loop) -> _Loop:
            stop = self._at.read(loop.progress.passed)
            stretch = machine.stretch(loop.progress.carry, stop)
            fuel, (carry, passed, counts), is_full = lax.while_loop(
                lambda now: (
                    ~in_any_lane(~machine.active(now.progress.carry, stretch[0]) | must_pause(now))
                ),
                functools.partial(step, stretch),
                loop,
            )
            arrived = ~machine.active(carry, stop)
            action = jnp.where(arrived, self._action.read(passed), jnp.int8(Action.NONE))
            carry = lax.cond(
                in_any_lane(action != 0), machine.act, lambda same, _: same, carry, action
            )
            row = (passed - Plan.first_sample).astype(int)
            if self.sample_ports:
                samples = jax.tree.leaves(machine.sample(carry))
                for port, values in zip(self.sample_ports, samples, strict=True):
                    places = row * values.size + np.arange(values.size).reshape(values.shape)
                    fuel = port.write(fuel, places, values, arrived)
            return _Loop(fuel - limits.burn, Progress(carry, passed + arrived, counts), is_full)

        fuel, progress, _ = lax.while_loop(
            lambda now: ~in_any_lane(is_finished(now.progress) | must_pause(now)),
            to_next_stop,
            _Loop(fuel, progress, _is_full(progress.counts, limits)),
        )
        status, finished = machine.status(progress.carry), is_finished(progress)
        leaves = finished | _has_no_room(progress.counts, limits)
        if self.is_lockstep:  # The lanes share their step's number, so they come and go together.
            finished |= ~in_any_lane(status == Status.OK)
            leaves = in_any_lane(leaves | finished)
        y = progress.carry.position.state.joined()
        return fuel, leaves, (progress, Standing(finished, machine.time(progress.carry), status, y))

    def _with_events(
        self, loop: "_Loop", latches: tuple[Latch | None, ...], limits: Limits
    ) -> "_Loop":
        """With what the latches have caught in one step added to the lists."""
        if not (caught := [latch for latch in latches if latch is not None]):
            return loop

        def write(fuel: Fuel, counts: Any, is_full: Array) -> tuple[Fuel, Any, Array]:
            ports, longer = iter(self.event_ports), []
            for latch, count in zip(latches, counts, strict=True):
                if latch is not None:
                    own = [next(ports) for _ in jax.tree.leaves(latch.latest)]
                    room = limits.capacity, limits.full
                    fuel, count, has_filled = appended(fuel, own, latch, count, room)
                    is_full |= in_any_lane(has_filled)
                longer.append(count)
            return fuel, tuple(longer), is_full

        if any(each.count.size > MANY_LISTS for each in caught):  # Most steps have an event.
            fuel, counts, is_full = write(loop.fuel, loop.progress.counts, loop.is_full)
            return _Loop(fuel, loop.progress._replace(counts=counts), is_full)
        happened = functools.reduce(jnp.logical_or, [(each.count > 0).any() for each in caught])
        fuel, counts, is_full = lax.cond(
            in_any_lane(happened),
            write,
            lambda *same: same,
            loop.fuel,
            loop.progress.counts,
            loop.is_full,
        )
        return _Loop(fuel, loop.progress._replace(counts=counts), is_full)


class _Loop(NamedTuple):
    fuel: Fuel
    progress: Progress
    is_full: Bool[Array, ""]
    """Whether any lane has no room for another event."""


def _has_no_room(counts: Any, limits: Limits) -> Array | bool:
    flags = [(count >= limits.full).any() for count in jax.tree.leaves(counts)]
    return functools.reduce(jnp.logical_or, flags) if flags else False


def _is_full(counts: Any, limits: Limits) -> Array:
    return in_any_lane(_has_no_room(counts, limits))


def _with_latches(carry: Carry, latches: tuple[Latch | None, ...]) -> Carry:
    return Carry(carry.position, carry.notes._replace(latches=latches))


def _shared_by_lanes(progress: Progress) -> Progress:
    """Then the time, and all that depends on it alone, is computed once for all lanes."""
    position, notes = cast(lockstep.Position, progress.carry.position), progress.carry.notes
    position = position._replace(
        step=in_every_lane(position.step), looked=in_every_lane(position.looked)
    )
    notes = notes._replace(recording=in_every_lane(notes.recording))
    return Progress(Carry(position, notes), in_every_lane(progress.passed), progress.counts)


class Opened(NamedTuple):
    """A run as the arrays that its programs take."""

    programs: Programs
    arrays: list[Any]
    is_own: tuple[bool, ...]

    @property
    def resume_is_own(self) -> tuple[bool, ...]:
        carried = len(jax.tree.leaves(self.programs.start.results))
        return *self.is_own, *[False] * len(Limits._fields), *[True] * carried


def opened(run: Run) -> Opened:
    """Its stimuli must have been prepared."""
    leaves, structure = jax.tree.flatten(run)
    pairs = [*zip(leaves, jax.tree.leaves(run.ownership()), strict=True)]
    arrays = [(leaf, is_own) for leaf, is_own in pairs if eqx.is_array(leaf)]
    shapes = tuple(
        jax.ShapeDtypeStruct(x.shape[is_own:], jax.dtypes.canonicalize_dtype(x.dtype, True))
        for x, is_own in arrays
    )
    fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    programs = _programs(structure, fixed, shapes, jax.enable_x64.value)
    return Opened(programs, [leaf for leaf, _ in arrays], tuple(flag for _, flag in arrays))


@functools.lru_cache(maxsize=64)
def _programs(
    structure: Any, fixed: tuple[object, ...], shapes: tuple[Any, ...], _float64: bool
) -> Programs:
    return Programs(structure, fixed, shapes)
