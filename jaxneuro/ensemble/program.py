"""The compiled parts of a run: its start, a segment of it, and its finish."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from ..core.leaves import cast
from ..core.status import Status
from ..core.stimulus import Stimulus, frozen, stimuli
from ..grids.tile import Tile
from ..programs import any_in_batch, quick_jit, tuned_jit
from .initial import starting_states
from .plan import Action, Clock, Scheme, Stops
from .records.base import Record, Results
from .steps import independent, lockstep, spiking
from .steps.lanes import Lanes, members_first, members_last
from .steps.motion import Motion
from .steps.recorder import (
    LATCH_DEPTH,
    Buffers,
    Memories,
    Notes,
    Recorder,
    empty_buffers,
    flush,
    has_room,
)
from .steps.state import TileState, nan_unless_finite


class Run(eqx.Module):
    """All that a tile's run depends on. What differs between members has them on the first axis."""

    tile: Tile
    keys: UInt32[Array, "members words"]
    """Two words, and two more for the noise that trials share."""
    records: tuple[Record, ...]
    clock: Clock
    scheme: Scheme
    digest: str = eqx.field(static=True)
    """Of the user's records and solver. The model's is in the tile."""

    @property
    def size(self) -> int | None:
        """None for one member alone, without an axis of members."""
        return len(self.keys) if len(self.keys.shape) > 1 else None

    def ownership(self) -> "Run":
        """For each leaf, whether it has an axis of members."""
        own, shared = (jax.tree.map(lambda _, flag=flag: flag, self) for flag in (True, False))
        tile = dataclasses.replace(own.tile, shared=shared.tile.shared)
        return dataclasses.replace(shared, tile=tile, keys=True)


class Carry(NamedTuple):
    position: independent.Position | lockstep.Position
    notes: Notes


Samples = tuple[dict[str, Array], ...]
"""For each record, its sampled values by name."""


class Segment(NamedTuple):
    """What a segment did. The first `stops_reached` rows of `samples` are valid."""

    carry: Carry
    stops_reached: Int[Array, ""]
    samples: Samples
    buffers: Buffers
    iterations: Int[Array, ""]
    slowest: Float[Array, ""]
    """The time of the healthy member that is furthest behind; infinite if none is left."""


_Loop = tuple[Carry, Int[Array, ""], Samples, Int[Array, ""]]
"""A carry, the stops reached, their samples, and the iterations made."""


class Ending(NamedTuple):
    """Members first."""

    y: Float[Array, "members n"]
    status: Int[Array, " members"]
    results: tuple[Results, ...]


class Machine:
    """A run's motion and recorder, put together while tracing."""

    def __init__(self, run: Run, *, differentiable: bool = False) -> None:
        scheme, clock = run.scheme, run.clock
        if differentiable:  # Sums over all edges give the same, and have derivatives.
            scheme = dataclasses.replace(scheme, mail=0)
        self.run = run
        tile = _prepared(cast(run.tile, scheme.dtype))
        lanes = Lanes.of(tile, run.size, differentiable=differentiable)
        self._motion = Motion(lanes, scheme, clock, members_last(run.keys))
        self._recorder = Recorder(lanes, cast(run.records, scheme.dtype), scheme.adaptive)
        # A derivative must follow each member's resets, also where they are not located.
        self._in_lockstep = scheme.lockstep and not (differentiable and scheme.resets)
        shared = spiking.Spiking if scheme.mail else lockstep.Lockstep
        walker = shared if self._in_lockstep else independent.Independent
        self._walker: Any = walker(self._motion, self._recorder, scheme, clock, lanes)

    def start(self) -> Carry:
        run = self.run
        draws = members_first(self._motion.chance.first_draws())
        y = starting_states(run.tile, run.size, run.clock.t_start, draws).astype(run.scheme.dtype)
        position = self._walker.start(TileState.split(members_last(y), run.scheme.held))
        state, t, spikes = position.state, self._walker.time(position), None
        if run.scheme.resets:
            levels = self._motion.levels(state, t)
            shape = jax.eval_shape(self._motion.fire, state, t, levels, levels > 0)[1].shape
            spikes = jnp.zeros(shape, bool)
        return Carry(position, self._recorder.start(state, t, spikes))

    def is_short_of(self, carry: Carry, stop: Array) -> Bool[Array, ""]:
        return self._walker.is_short_of(carry.position, stop)

    def active(self, carry: Carry, stop: Array) -> Bool[Array, "*members"]:
        """Whether a member is healthy and has yet to reach the stop."""
        return self._walker.active(carry.position, stop)

    def time(self, carry: Carry) -> Float[Array, "*members"]:
        return self._walker.time(carry.position)

    def stretch(self, carry: Carry, stop: Array) -> tuple[Array, ...]:
        """What to give `advance` until its first item is reached; it may hold the steps' length."""
        return self._walker.stretch(carry.position, stop) if self._in_lockstep else (stop,)

    def advance(self, carry: Carry, *stretch: Array) -> Carry:
        return Carry(*self._walker.advance(*carry, *stretch))

    def give_up(self, carry: Carry, stop: Array) -> Carry:
        """Mark the members that have not reached the stop as stalled."""
        if self._in_lockstep:
            return carry
        behind = self.active(carry, stop)
        status = jnp.where(behind, jnp.int8(Status.STALLED), carry.position.status)
        return Carry(carry.position._replace(status=status), carry.notes)

    def arrive(self, carry: Carry, action: Array) -> tuple[Carry, Samples]:
        """Act on a stop, and take its sample."""
        return (carry := self.act(carry, action)), self.sample(carry)

    def act(self, carry: Carry, action: Array) -> Carry:
        notes = self._recorder.act(carry.notes, action, carry.position.state, self.time(carry))
        return Carry(carry.position, notes)

    def sample(self, carry: Carry) -> Samples:
        return self._recorder.sample(carry.notes, carry.position.state, self.time(carry))

    def status(self, carry: Carry) -> Int[Array, " members"]:
        state, status = carry.position.state, carry.position.status
        finite = (nan_unless_finite(state) == 0) & ~jnp.isnan(state.held).any(axis=0)
        if self._in_lockstep and self.run.scheme.resets:
            finite &= ~jnp.isnan(self._motion.levels(state, self.time(carry))).any(axis=0)
        return jnp.where((status == Status.OK) & ~finite, jnp.int8(Status.DIVERGED), status)

    def segment(
        self,
        carry: Carry,
        stops: Stops,
        count: ArrayLike,
        budget: ArrayLike | None,
        capacity: int,
        pause: bool,
    ) -> Segment:
        """Pass the first `count` stops, or pause after `budget` iterations.

        With `pause`, it also pauses before a buffer of events overflows. Pausing changes no number.
        """
        sample = jax.eval_shape(self.arrive, carry, stops.action[0])[1]
        samples = jax.tree.map(lambda s: jnp.zeros((len(stops.at), *s.shape), s.dtype), sample)

        def can_step(carry: Carry, iterations: Array) -> Array:
            return jnp.asarray(has_room(carry.notes) & (budget is None or iterations < budget))

        def to_next_stop(loop: _Loop) -> _Loop:
            carry, index, samples, iterations = loop
            stop = stops.at[index]
            carry, iterations = lax.while_loop(
                lambda inner: self.is_short_of(inner[0], stop) & can_step(*inner),
                lambda inner: (self.advance(inner[0], stop), inner[1] + 1),
                (carry, iterations),
            )
            arrived = ~self.is_short_of(carry, stop)
            carry, sample = self.arrive(carry, jnp.where(arrived, stops.action[index], Action.NONE))
            samples = jax.tree.map(
                lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0),
                samples,
                sample,
            )
            return carry, index + arrived, samples, iterations

        def has_work(loop: _Loop) -> Array:
            return (loop[1] < count) & can_step(loop[0], loop[3])

        def until_flush(outer: tuple[_Loop, Buffers]) -> tuple[_Loop, Buffers]:
            carry, index, samples, iterations = lax.while_loop(has_work, to_next_stop, outer[0])
            notes, buffers = flush(carry.notes, outer[1])
            return (Carry(carry.position, notes), index, samples, iterations), buffers

        def can_go_on(outer: tuple[_Loop, Buffers]) -> Array:
            going = has_work(outer[0])
            for buffer in outer[1]:
                if pause and buffer is not None:
                    going &= ~any_in_batch(buffer.count > capacity - LATCH_DEPTH)
            return going

        zero = jnp.zeros((), jnp.int32)
        (carry, index, samples, iterations), buffers = lax.while_loop(
            can_go_on,
            until_flush,
            ((carry, zero, samples, zero), empty_buffers(carry.notes, capacity)),
        )
        healthy = self.status(carry) == Status.OK
        slowest = jnp.where(healthy, self.time(carry), jnp.inf).min()
        return Segment(carry, index, samples, buffers, iterations, slowest)

    def finish(self, carry: Carry, events: tuple[Any, ...]) -> Ending:
        """`events` holds each record's event values, with the events first and the members last."""
        events = jax.tree.map(lambda values: jnp.moveaxis(values, 0, -2), events)
        each = jax.vmap(
            functools.partial(results_of, self.run.records), -1, axis_size=self.run.size
        )
        results = each(carry.notes.memories, events)
        return Ending(members_first(carry.position.state.joined()), self.status(carry), results)


def results_of(
    records: tuple[Record, ...], memories: Memories, events: tuple[Any, ...]
) -> tuple[Results, ...]:
    """Of one member."""
    seen = zip(records, memories, events, strict=True)
    return tuple(dict(record.finish(memory, kept)) for record, memory, kept in seen)


def _needs_preparing(stimulus: Stimulus) -> bool:
    return type(stimulus)._prepared is not Stimulus._prepared


def with_stimuli_prepared(run: Run, *, shapes_only: bool = False) -> Run:
    """For the kernel, which would prepare them again at each visit."""
    if not any(map(_needs_preparing, stimuli(run.tile.shared))):
        return run
    if not shapes_only:
        return dataclasses.replace(run, tile=_compiled_preparation(run.tile))

    def hollow(leaf: object) -> object:
        is_shape = isinstance(leaf, jax.ShapeDtypeStruct)
        return np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape) if is_shape else leaf

    tile = jax.tree.map(hollow, eqx.filter_eval_shape(_prepared, run.tile))
    return dataclasses.replace(run, tile=tile)


def _prepared(tile: Tile) -> Tile:
    """The tile with its stimuli made ready, once, outside the loop over the steps."""

    def prepare(varying: Stimulus, shared: Stimulus) -> tuple[Stimulus, Stimulus]:
        if not _needs_preparing(shared):
            return varying, shared
        if not jax.tree.leaves(varying):
            ready = shared._prepared()
            return jax.tree.map(lambda _: None, ready), ready
        ready = jax.vmap(lambda own: eqx.combine(own, shared)._prepared())(varying)
        return ready, jax.tree.map(lambda _: None, ready)

    pairs = list(map(prepare, stimuli(tile.varying), stimuli(tile.shared)))
    varying, shared = (iter([pair[side] for pair in pairs]) for side in (0, 1))
    return Tile(
        frozen(tile.varying, lambda _: next(varying)),
        frozen(tile.shared, lambda _: next(shared)),
        tile.initial,
        tile.description,
    )


_compiled_preparation = quick_jit(_prepared)


@quick_jit
def start(run: Run) -> Carry:
    return Machine(run).start()


def _segment(
    run: Run, carry: Carry, stops: Stops, count: ArrayLike, budget: ArrayLike | None, capacity: int
) -> Segment:
    return Machine(run).segment(carry, stops, count, budget, capacity, pause=True)


# A network that runs alone may share its arrays among the cores.
segment, wide_segment = tuned_jit(_segment), eqx.filter_jit(_segment)


@tuned_jit
def finish(run: Run, carry: Carry, events: tuple[Any, ...]) -> Ending:
    return Machine(run).finish(carry, events)
