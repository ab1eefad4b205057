"""Letting a memory and its copy share their storage, so that an array changes in place.

The writer lists what its code reads and writes, in order. Two memories may share if neither is
written where the other is still to be read, as a compiler coalesces registers.
"""

import collections
import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from ..scalars.graph import Extent, Node
from ..scalars.memory import Memory, flat_index

Live = dict[Memory, int]
"""For each memory, a bit for each of its parts that is yet to be read."""


class Access(NamedTuple):
    memory: Memory
    span: range | None
    """The entries, in the order of the enclosing stretch; None if the program computes them."""
    writes: bool = False
    source: Memory | None = None
    """Where a write takes these same entries from."""


@dataclasses.dataclass(eq=False)
class _Loop:
    test: list["_Event"]
    body: list["_Event"]


@dataclasses.dataclass(eq=False)
class _Branch:
    sides: tuple[list["_Event"], list["_Event"]]


_Event = Access | _Loop | _Branch


def span_of(index: Node, extent: Extent) -> range | None:
    start, length = 0, 1
    for size in extent:
        length *= size
    if index.is_constant:
        return None if extent else range(int(index.detail), int(index.detail) + 1)
    if index.op == "add" and index.args[1].is_constant:
        index, start = index.args[0], int(index.args[1].detail)
    return range(start, start + length) if index is flat_index(index.graph, extent) else None


class Accesses:
    def __init__(self) -> None:
        self._events = self._open = list[_Event]()
        self._depth, self._cuts = 0, {0}
        self._copies: dict[tuple[Memory, Memory], float] = collections.defaultdict(float)
        self._clashes: dict[Memory, set[Memory]] = collections.defaultdict(set)

    def add(self, access: Access) -> None:
        self._open.append(access)
        span = access.span or range(access.memory.size)
        self._cuts |= {span.start, span.stop, access.memory.size}
        if access.source is not None:
            self._copies[access.source, access.memory] += len(span) * 30.0**self._depth

    @contextlib.contextmanager
    def _into(self, events: list[_Event]) -> Generator[None]:
        outer, self._open = self._open, events
        yield
        self._open = outer

    def loop(self) -> tuple[contextlib.AbstractContextManager[None], ...]:
        """For its test, and for its body."""

        @contextlib.contextmanager
        def deeper(events: list[_Event]) -> Generator[None]:
            self._depth += 1
            with self._into(events):
                yield
            self._depth -= 1

        self._open.append(loop := _Loop([], []))
        return deeper(loop.test), deeper(loop.body)

    def branch(self) -> tuple[contextlib.AbstractContextManager[None], ...]:
        self._open.append(branch := _Branch(([], [])))
        return tuple(map(self._into, branch.sides))

    @contextlib.contextmanager
    def stretch(self) -> Generator[None]:
        """Its turns are independent only for accesses that keep in step, or never meet."""
        first = len(self._open)
        yield
        inside = [each for each in self._open[first:] if isinstance(each, Access)]
        for write in (each for each in inside if each.writes):
            for other in inside:
                a, b = write.span, other.span
                if not (a and b and (a == b or a.stop <= b.start or b.stop <= a.start)):
                    self._clash(write.memory, other.memory)

    def _clash(self, one: Memory, other: Memory) -> None:
        if one is not other:
            self._clashes[one].add(other)
            self._clashes[other].add(one)

    def shared(self) -> dict[Memory, Memory]:
        """The storage of each memory that has none of its own."""
        if not self._copies:
            return {}
        self._bits = {cut: 1 << place for place, cut in enumerate(sorted(self._cuts))}
        self._exposed: dict[_Loop, Live] = {}
        self._before(self._events, {}, notes_clashes=True)
        groups: dict[Memory, set[Memory]] = {}
        for pair in sorted(self._copies, key=lambda pair: -self._copies[pair]):
            one, other = (groups.get(memory, {memory}) for memory in pair)
            if not any(self._clashes[memory] & other for memory in one):
                groups |= dict.fromkeys(joined := one | other, joined)
        storage = {id(group): Memory(max(x.size for x in group)) for group in groups.values()}
        return {memory: storage[id(group)] for memory, group in groups.items()}

    def _before(self, events: Sequence[_Event], after: Live, *, notes_clashes: bool) -> Live:
        live = dict(after)
        for event in reversed(events):
            if isinstance(event, _Branch):
                sides = (self._before(x, live, notes_clashes=notes_clashes) for x in event.sides)
                live = _union(*sides)
            elif isinstance(event, _Loop):
                if event not in self._exposed:
                    turn = [*event.test, *event.body]
                    self._exposed[event] = self._before(turn, {}, notes_clashes=False)
                live = _union(live, self._exposed[event])
                if notes_clashes:
                    entering = self._before(event.body, live, notes_clashes=True)
                    self._before(event.test, _union(live, entering), notes_clashes=True)
            else:
                self._pass(event, live, notes_clashes)
        return live

    def _pass(self, access: Access, live: Live, notes_clashes: bool) -> None:
        memory, span = access.memory, access.span or range(access.memory.size)
        parts = self._bits[span.stop] - self._bits[span.start]
        if not access.writes:
            live[memory] = live.get(memory, 0) | parts
            return
        for other in _touching(live, parts) if notes_clashes else ():
            if other is not access.source:
                self._clash(memory, other)
        if access.span and memory in live:
            live[memory] &= ~parts


def _touching(live: Live, parts: int) -> Iterator[Memory]:
    return (memory for memory, wanted in live.items() if wanted & parts)


def _union(one: Live, other: Live) -> Live:
    return {memory: one.get(memory, 0) | other.get(memory, 0) for memory in one | other}
