"""A kernel's arguments: a row of 64-bit words, each an array's address or a port's length."""

from collections.abc import Iterable, Sequence

import numpy as np

from .ports import Port
from .scalars.graph import INDEX, Extent, Graph, Node, at_least, at_most
from .scalars.memory import Memory, Store, Write, deepest, load, stores


class Arguments:
    """First come the caller's arrays, then the ports and their lengths, and then the constants."""

    def __init__(self, graph: Graph, array_count: int, port_count: int) -> None:
        self._graph, self._array_count, self._port_count = graph, array_count, port_count
        self.member = graph.make("member", (), INDEX)
        self.constants: list[np.ndarray] = []
        self._tables: dict[tuple[np.dtype, bytes], Node] = {}

    @property
    def count(self) -> int:
        return self._array_count + 2 * self._port_count + len(self.constants)

    def memory(self, number: int, dtype: np.dtype, size: int, row: Node | int = 0) -> Node:
        """`row` is the distance between the members' parts of the array."""
        offset = self.member * row
        return self._graph.fresh("argument", [offset], dtype, Memory(size, number), 0)

    def table(self, values: np.ndarray) -> Node:
        if (key := (values.dtype, values.tobytes())) not in self._tables:
            self._tables[key] = self.memory(self.count, values.dtype, values.size)
            self.constants.append(np.frombuffer(key[1], values.dtype))
        return self._tables[key]

    def _port(self, port: Port) -> tuple[Node, Node]:
        number = self._array_count + port.number
        length = self._graph.make("word", (), INDEX, number + self._port_count)
        return self.memory(number, port.dtype, 0, length if port.is_own else 0), length

    def read(self, port: Port, index: Node) -> Node:
        memory, length = self._port(port)
        return load(memory, at_least(0, at_most(length - 1, index.astype(INDEX))))

    def write(self, port: Port, fuel: Node, parts: Iterable[tuple[list[Node], Extent]]) -> Node:
        (memory, length), writes = self._port(port), []
        for (index, value, wanted), extent in parts:
            index = index.astype(INDEX)
            writes.append(Write(index, value, extent, wanted & (index >= 0) & (index < length)))
        return after(fuel, stored_in(memory, writes, fuel))


def stored_in(argument: Node, writes: Sequence[Write], earlier: Node) -> list[Node]:
    moved = [write._replace(place=write.place + argument.args[0]) for write in writes]
    return stores(Store(argument.detail), moved, [earlier])


def after(value: Node, earlier: Sequence[Node]) -> Node:
    """The same value, once the other nodes have been computed."""
    return value.graph.fresh(
        "after", [value, *earlier], value.dtype, None, deepest([value, *earlier])
    )
