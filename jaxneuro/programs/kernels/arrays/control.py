"""Loops and branches, for members that run side by side.

The lanes take them together: a loop goes on while any lane needs it, and the others keep their
values. Every operation is safe on any numbers, so a lane can come along for nothing.
"""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence

from ..scalars.graph import BOOL, Node, any_lane, is_common, where
from ..scalars.memory import Branch, Loop, Memory, filled, is_memory
from .pieces import Array, Arrays, Piece

Values = Sequence[Array]


class Control:
    def __init__(self, arrays: Arrays) -> None:
        self._arrays, self._graph = arrays, arrays.graph
        self._needed = self._graph.constant(True, BOOL)
        """Whether a lane is in the code being made, and not just coming along."""

    @contextlib.contextmanager
    def _where(self, flag: Node) -> Generator[None]:
        outer = self._needed
        self._needed = outer if is_common(flag) else outer & flag
        yield
        self._needed = outer

    def _is_small(self, array: Array) -> bool:
        return array.size <= self._arrays.unrolled

    def _packed(self, values: Values, *, anew: bool = False) -> list[Node]:
        """A small array as its numbers, and a large one as a memory.

        With `anew`, one that repeats a number is filled here, which is quicker than copying it.
        """
        arrays = self._arrays

        def nodes(array: Array) -> list[Node]:
            if self._is_small(array):
                return arrays.elements(array)
            if anew and not any(piece.node.extent for piece in array.pieces):
                return [filled(array.size, arrays.writes(array.pieces), self._graph.depth)]
            return [arrays.whole(array)]

        return [node for array in values for node in nodes(array)]

    def _unpacked(self, nodes: Sequence[Node], like: Values) -> list[Array]:
        def next_array(source: Iterator[Node], array: Array) -> Array:
            if not self._is_small(array):
                return self._arrays.loaded(next(source), array.shape)
            pieces = tuple(Piece(next(source)) for _ in range(array.size))
            return Array(array.shape, array.dtype, pieces)

        source = iter(nodes)
        return [next_array(source, array) for array in like]

    def _chosen(self, flag: Node, chosen: Values, otherwise: Values) -> list[Array]:
        return [
            self._arrays.map(lambda a, b: where(flag, a, b), pair[0].dtype, *pair)
            for pair in zip(chosen, otherwise, strict=True)
        ]

    def loop(
        self,
        first: Values,
        goes_on: Callable[[Values], Node],
        step: Callable[[Values], Values],
        *,
        in_unison: bool = False,
    ) -> list[Array]:
        """`in_unison` promises that every lane takes as many turns."""
        graph, starts = self._graph, self._packed(first, anew=True)
        graph.depth += 1
        carried = [graph.fresh("carried", (), x.dtype, _like(x), graph.depth) for x in starts]
        current = self._unpacked(carried, first)
        flag = goes_on(current)
        if in_unison or is_common(flag):
            following = self._packed(step(current))
        else:
            flag &= self._needed
            with self._where(flag):
                following = self._packed(self._chosen(flag, step(current), current))
        for place, node in enumerate(following):
            # The memories are overwritten one by one, so none may be read from another.
            if is_memory(node) and node in carried and node is not carried[place]:
                copy = self._arrays.loaded(node, (node.detail.size,))
                following[place] = self._arrays.whole(copy, avoiding=carried)
        graph.depth -= 1
        detail = Loop(carried, any_lane(flag), following)
        loop = graph.fresh("loop", starts, BOOL, detail, graph.depth)
        detail.results = [
            graph.fresh("result", (loop,), x.dtype, x.detail, graph.depth) for x in carried
        ]
        ends = zip(starts, carried, following, detail.results, strict=True)
        results = [start if new is old else result for start, old, new, result in ends]
        return self._unpacked(results, first)

    def branch(
        self, flag: Node, chosen: Callable[[], Values], otherwise: Callable[[], Values]
    ) -> list[Array]:
        if flag.is_constant:
            return list(chosen() if flag.equals(True) else otherwise())
        with self._where(flag):
            first = chosen()
        with self._where(~flag):
            second = otherwise()
        if is_common(flag):
            return self._either(flag, first, second)
        graph = self._graph
        blank = [self._arrays.full(x.shape, graph.constant(0, x.dtype)) for x in first]
        first, second = (
            self._either(any_lane(taken), values, blank)
            for taken, values in ((flag, first), (~flag, second))
        )
        return self._chosen(flag, first, second)

    def _either(self, flag: Node, chosen: Values, otherwise: Values) -> list[Array]:
        graph, pairs = self._graph, [*zip(*map(self._packed, (chosen, otherwise)), strict=True)]
        differing = list(dict.fromkeys((a, b) for a, b in pairs if a is not b))
        detail = Branch([a for a, _ in differing], [b for _, b in differing])
        branch = graph.fresh("branch", (flag,), BOOL, detail, graph.depth)
        results = {
            (a, b): graph.fresh("result", (branch,), a.dtype, _like(a), graph.depth)
            for a, b in differing
        }
        detail.results = list(results.values())
        return self._unpacked([a if a is b else results[a, b] for a, b in pairs], chosen)


def _like(node: Node) -> Memory | None:
    return Memory(node.detail.size) if is_memory(node) else None
