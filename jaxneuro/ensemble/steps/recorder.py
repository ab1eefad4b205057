"""Running a tile's records: their memories, their samples and the buffers of their events.

Scattering into a buffer costs more than a cheap model's whole step. So each step only latches its
events, two deep, and the latches are flushed when one of them is full.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...numerics.batches import choose
from ...programs import any_in_batch
from ..plan import Action
from ..records.base import Detection, Record, Snapshot, Step
from .lanes import Lanes, Uniform, per_member
from .state import TileState, at_instant, during_step

Answer = TypeVar("Answer")
LATCH_DEPTH = 2


Memories = tuple[Any, ...]
States = tuple[TileState, TileState]
Seen = tuple[Memories, tuple[Detection | None, ...]]


class Latch(NamedTuple):
    count: Array  # pyright: ignore[reportIncompatibleMethodOverride]
    earlier: Any
    latest: Any


class Buffer(NamedTuple):
    """Events so far: `values` has them on its first axis. `count` may pass its length."""

    count: Array  # pyright: ignore[reportIncompatibleMethodOverride]
    values: Any


class Notes(NamedTuple):
    """What changes with each step. `latches` has None for a record without events."""

    memories: Memories
    latches: tuple[Latch | None, ...]
    recording: Bool[Array, ""]


Buffers = tuple[Buffer | None, ...]


class Recorder:
    """The records of a run, applied to a tile."""

    def __init__(self, lanes: Lanes[Dynamics], records: Sequence[Record], adaptive: bool) -> None:
        self.records, self._adaptive = records, adaptive
        self._observe = lanes.map(self._member_observe)
        self._start = self._at_instant(lanes, lambda record, _, now: record.start(now))
        self._begin = self._at_instant(lanes, lambda record, *seen: record.begin(*seen))
        self._sample = self._at_instant(lanes, lambda record, *seen: dict(record.sample(*seen)))

    def _at_instant(
        self, lanes: Lanes[Dynamics], ask: Callable[[Record, Any, Snapshot], Answer]
    ) -> Callable[[TileState, Array, Memories], tuple[Answer, ...]]:
        def member(
            dynamics: Dynamics,
            state: TileState,
            t: Array,
            memories: Memories,
            records: Sequence[Record],
        ) -> tuple[Answer, ...]:
            y = state.joined()
            now = Snapshot(at_instant(dynamics, t, y.dtype), t, y)
            answers = [ask(*pair, now) for pair in zip(records, memories, strict=True)]
            return jax.tree.map(jnp.asarray, tuple(answers))

        mapped = lanes.map(member)
        return lambda state, t, memories: mapped(
            state, per_member(t), memories, Uniform(tuple(self.records))
        )

    def _member_observe(
        self,
        dynamics: Dynamics,
        states: States,
        t: Array,
        h: Array,
        spikes: tuple[Array | None, Array | None],
        memories: Memories,
        records: Sequence[Record],
    ) -> Seen:
        before, after = (
            Snapshot(during_step(dynamics, now, t, t + h, state.moving.dtype), now, state.joined())
            for state, now in zip(states, (t, t + h), strict=True)
        )
        fired, early = spikes
        if early is not None:
            after = eqx.tree_at(lambda now: now._early, after, early, is_leaf=lambda x: x is None)
        step = Step(before, after, h, fired, self._adaptive)
        pairs = list(zip(records, memories, strict=True))
        updated = tuple(
            _like(record, memory, record.update(memory, step)) for record, memory in pairs
        )
        return updated, tuple(record.detect(memory, step) for record, memory in pairs)

    def start(self, state: TileState, t: Array, fired: Array | None) -> Notes:
        """Fresh notes. `fired` stands for the flags that each step will bring."""
        memories = self._start(state, t, (None,) * len(self.records))
        _, events = jax.eval_shape(
            lambda: self._look((state, state), t, t, (fired, None), memories)
        )

        def empty(event: Detection | None) -> Latch | None:
            if event is None:
                return None
            happened, values = event
            blank = jax.tree.map(
                lambda v: jnp.zeros(happened.shape, jnp.result_type(v.dtype, jnp.float32)), values
            )
            return Latch(jnp.zeros(happened.shape, jnp.int32), blank, blank)

        return Notes(memories, tuple(map(empty, events)), jnp.asarray(False))

    def _look(
        self,
        states: States,
        t: Array,
        h: Array,
        spikes: tuple[Array | None, ...],
        memories: Memories,
    ) -> Seen:
        records = Uniform(tuple(self.records))
        return self._observe(states, per_member(t), per_member(h), spikes, memories, records)

    def observe(
        self,
        notes: Notes,
        states: States,
        t: Array,
        h: Array,
        fired: Array | None,
        accepted: Array | None = None,
        early: Array | None = None,
    ) -> Notes:
        """Take in the step between two states, for the members that `accepted` it."""
        memories, events = self._look(states, t, h, (fired, early), notes.memories)
        wanted = notes.recording
        if accepted is not None:
            pairs = zip(self.records, memories, notes.memories, strict=True)
            memories = tuple(each._if_accepted(accepted, *pair) for each, *pair in pairs)
            wanted &= accepted

        def catch(latch: Latch | None, event: Detection | None) -> Latch | None:
            if latch is None or event is None:
                return None
            happened = event[0] & wanted
            # Each slot is written in place; shifting one into the other would copy both.
            earlier = choose(happened & (latch.count == 0), event[1], latch.earlier)
            return Latch(latch.count + happened, earlier, choose(happened, event[1], latch.latest))

        return Notes(memories, tuple(map(catch, notes.latches, events)), notes.recording)

    def act(self, notes: Notes, action: Array, state: TileState, t: Array) -> Notes:
        """Do what a stop asks for."""
        memories = notes.memories
        for wanted, renew in ((Action.START, self._start), (Action.BEGIN, self._begin)):
            renewed = jax.tree.map(
                lambda new, old: new.astype(old.dtype), renew(state, t, memories), memories
            )
            memories = choose(action == wanted, renewed, memories)
        return Notes(memories, notes.latches, notes.recording | (action == Action.BEGIN))

    def sample(self, notes: Notes, state: TileState, t: Array) -> tuple[dict[str, Array], ...]:
        return self._sample(state, t, notes.memories)


def _like(record: Record, memory: Answer, updated: Answer) -> Answer:
    shapes = [jax.tree.map(jnp.shape, tree) for tree in (memory, updated)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{type(record).__name__}.update must return a memory shaped like the one from start, "
            f"{shapes[0]}; got {shapes[1]}"
        )
    for old, new in zip(jax.tree.leaves(memory), jax.tree.leaves(updated), strict=True):
        if not jnp.issubdtype(old.dtype, jnp.inexact) and jnp.issubdtype(
            jnp.result_type(new), jnp.inexact
        ):
            raise InputError(
                f"{type(record).__name__}.start gives a whole number where update gives a real "
                "one; start from 0.0, not 0"
            )
    return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), memory, updated)


def has_room(notes: Notes) -> Array | bool:
    """Whether every latch can take another event."""
    room = True
    for latch in notes.latches:
        if latch is not None:
            room = room & ~any_in_batch(latch.count >= LATCH_DEPTH)
    return room


def empty_buffers(notes: Notes, capacity: int) -> Buffers:
    def empty(latch: Latch) -> Buffer:
        values = jax.tree.map(
            lambda v: jnp.full((capacity, *v.shape), jnp.nan, v.dtype), latch.latest
        )
        return Buffer(jnp.zeros_like(latch.count), values)

    return tuple(None if latch is None else empty(latch) for latch in notes.latches)


def flush(notes: Notes, buffers: Buffers) -> tuple[Notes, Buffers]:
    """Move latched events into the buffers."""

    def move(latch: Latch, buffer: Buffer) -> Buffer:
        columns = jnp.arange(math.prod(latch.count.shape))
        slots = jnp.arange(LATCH_DEPTH)[:, None]

        def write(stored: Array, *latched: Array) -> Array:
            # An empty slot aims past the end, and is dropped.
            rows = jnp.where(slots < latch.count.ravel(), buffer.count.ravel(), len(stored)) + slots
            values = jnp.stack(latched).reshape(rows.shape)
            flat = stored.reshape(len(stored), -1).at[rows, columns].set(values, mode="drop")
            return flat.reshape(stored.shape)

        values = jax.tree.map(write, buffer.values, latch.earlier, latch.latest)
        return Buffer(buffer.count + latch.count, values)

    filled = tuple(
        None if latch is None or buffer is None else move(latch, buffer)
        for latch, buffer in zip(notes.latches, buffers, strict=True)
    )
    emptied = tuple(
        None if latch is None else latch._replace(count=jnp.zeros_like(latch.count))
        for latch in notes.latches
    )
    return notes._replace(latches=emptied), filled
