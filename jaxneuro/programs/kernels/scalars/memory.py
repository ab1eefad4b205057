"""The nodes that hold many numbers, and those that repeat or skip others.

A memory is a node too. Once filled it never changes, so a load is a pure operation.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .graph import INDEX, Extent, Graph, Node


@dataclasses.dataclass(eq=False)
class Memory:
    """The detail of every node that is a memory."""

    size: int
    argument: int | None = None
    """The number of the kernel's argument that it lies in. The node's operand is its offset."""


class Store(NamedTuple):
    """The detail of a store, whose operands are an index, a value, a flag, and earlier stores."""

    memory: Memory
    combines: str | None = None
    """How the value joins the one that is there: by "add", "mul", "max", "set" and so on."""


@dataclasses.dataclass(eq=False)
class Loop:
    """The detail of a loop, whose operands are the first values of what it carries."""

    carried: Sequence[Node]
    goes_on: Node
    """It is the same in all lanes, as is a branch's only operand."""
    following: Sequence[Node]
    results: Sequence[Node] = ()


@dataclasses.dataclass(eq=False)
class Branch:
    chosen: Sequence[Node]
    otherwise: Sequence[Node]
    results: Sequence[Node] = ()


class Write(NamedTuple):
    """Numbers on their way into a memory: one for each index of `extent`."""

    place: Node
    value: Node
    extent: Extent = ()
    flag: Node | None = None


def is_memory(node: Node) -> bool:
    return isinstance(node.detail, Memory)


def flat_index(graph: Graph, extent: Extent) -> Node:
    terms = (
        graph.index(extent, axis) * math.prod(extent[axis + 1 :]) for axis in range(len(extent))
    )
    return sum(terms, graph.constant(0, INDEX))


def load(memory: Node, index: Node) -> Node:
    """The index must be known to lie inside."""
    return memory.graph.make("load", (memory, index), memory.dtype)


def stores(store: Store, writes: Sequence[Write], after: Sequence[Node]) -> list[Node]:
    made = []
    for place, value, extent, flag in writes:
        args = place, value, flag or value.graph.constant(True, np.dtype(bool)), *after
        made.append(value.graph.fresh("store", args, value.dtype, store, deepest(args)))
        made[-1].extent = extent
    return made


def filled(size: int, writes: Sequence[Write], depth: int = 0) -> Node:
    """A new memory. The writes cover it, and none overlaps another."""
    memory = Memory(size)
    return _joined(memory, stores(Store(memory), writes, ()), depth)


def updated(size: int, writes: Sequence[Write], updates: Sequence[Write], how: str) -> Node:
    """A new memory, in which each update is then combined with what stands at its index."""
    memory, parts = Memory(size), [x for each in updates for x in (*each[:2], each.flag)]
    ready = _joined(memory, stores(Store(memory), writes, ()), deepest(parts))
    # An update may read the array that it changes, so none is made before all are known.
    known = [
        x for x in dict.fromkeys(parts) if x is not None and not x.extent and not x.is_constant
    ]
    ready.args += tuple(known)
    return _joined(memory, stores(Store(memory, how), updates, [ready]), ready.depth)


def _joined(memory: Memory, parts: Sequence[Node], depth: int) -> Node:
    depth = max(depth, deepest(parts))
    for part in parts:
        part.depth = depth  # A memory is filled afresh whenever any part of it changes.
    return parts[0].graph.fresh("filled", parts, parts[0].dtype, memory, depth)


def deepest(nodes: Sequence[Node | None]) -> int:
    return max((node.depth for node in nodes if node is not None), default=0)
