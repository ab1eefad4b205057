"""An array as a row of pieces: single numbers, or stretches that one node stands for.

Small arrays are all single numbers, which stay in registers. Indexing, stacking and `.at[].set`
then cost nothing. Stretches are not stored until something reads them out of order, so each row of
a network's state flows through a whole step in one loop over the cells.
"""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...tracing import Shape
from ..scalars.graph import INDEX, Extent, Graph, Node
from ..scalars.memory import Memory, Write, filled, flat_index, load
from .patterns import Run, as_grid, as_runs

_SHORTEST_LOOP = 5
_MAX_RUNS = 26
_LIGHT = ("load", "select", "convert", "add", "sub", "and", "or", "xor")


def _long_axis(shape: Shape) -> int | None:
    """An axis that is stored last, such as the cells of a network, each with a few variables."""
    longest = max(shape, default=0)
    is_narrow = len(shape) > 1 and longest > 8 and math.prod(shape) <= _MAX_RUNS * longest
    return len(shape) - 1 - shape[::-1].index(longest) if is_narrow else None


def laid_out(values: np.ndarray) -> np.ndarray:
    """With the axes in the order in which an array of this shape is stored."""
    return values if (axis := _long_axis(values.shape)) is None else np.moveaxis(values, axis, -1)


def positions_of(shape: Shape) -> np.ndarray:
    """Where each number is stored."""
    counted = np.arange(math.prod(shape))
    if (axis := _long_axis(shape)) is None:
        return counted.reshape(shape)
    return np.moveaxis(counted.reshape(*shape[:axis], *shape[axis + 1 :], shape[axis]), -1, axis)


def strides_of(shape: Shape) -> list[int]:
    """How far apart the neighbours along each axis are stored."""
    order = list(range(len(shape)))
    if (axis := _long_axis(shape)) is not None:
        order.append(order.pop(axis))
    later = ([shape[each] for each in order[order.index(own) + 1 :]] for own in range(len(shape)))
    return [math.prod(sizes) for sizes in later]


class Piece(NamedTuple):
    node: Node
    extent: Extent = ()

    @property
    def size(self) -> int:
        return math.prod(self.extent)


@dataclasses.dataclass(frozen=True)
class Array:
    shape: Shape
    dtype: np.dtype
    pieces: tuple[Piece, ...]
    """In the order of `laid_out`."""

    @classmethod
    def of(cls, node: Node) -> "Array":
        return cls((), node.dtype, (Piece(node),))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def only(self) -> Node:
        return self.pieces[0].node

    def starts(self) -> list[int]:
        """Where each piece begins, and where the last ends."""
        return [0, *itertools.accumulate(piece.size for piece in self.pieces)]

    def positions(self) -> np.ndarray:
        return positions_of(self.shape)

    def reshaped(self, *shape: int) -> "Array":
        """It may only add and drop axes of length 1."""
        return Array(shape, self.dtype, self.pieces)


def joined(arrays: Sequence[Array]) -> Array:
    """All their numbers in one row."""
    pieces = tuple(piece for array in arrays for piece in array.pieces)
    return Array((sum(array.size for array in arrays),), arrays[0].dtype, pieces)


class Arrays:
    """Makes, rearranges and combines the arrays of one graph."""

    def __init__(self, graph: Graph, table: Callable[[np.ndarray], Node], unrolled: int) -> None:
        """`table` gives the memory of a constant."""
        self.graph, self._table = graph, table
        self.unrolled = unrolled
        """An array up to this size is made of single numbers."""
        self._stored: dict[tuple[Piece, ...], tuple[Node, int]] = {}

    def number(self, value: int) -> Node:
        return self.graph.constant(value, INDEX)

    def constant(self, values: np.ndarray) -> Array:
        flat, dtype = laid_out(values).ravel(), values.dtype
        if flat.size <= self.unrolled:
            pieces = [Piece(self.graph.constant(value, dtype)) for value in flat]
        elif dtype.kind in "iu" and (grid := as_grid(laid_out(values).astype(INDEX))):
            pieces = [Piece(self._along(*grid).astype(dtype), grid.extent)]
        elif flat[1:].tobytes() == flat[:-1].tobytes():
            pieces = [Piece(self.graph.constant(flat[0], dtype), flat.shape)]
        else:
            return self.loaded(self._table(flat), values.shape)
        return Array(values.shape, dtype, tuple(pieces))

    def full(self, shape: Shape, node: Node) -> Array:
        return Array(shape, node.dtype, tuple(self._stretch(lambda _: node, math.prod(shape))))

    def loaded(self, memory: Node, shape: Shape) -> Array:
        pieces = self._stretch(lambda index: load(memory, index), math.prod(shape), self.unrolled)
        return Array(shape, memory.dtype, tuple(pieces))

    def _stretch(self, at: Callable[[Node], Node], size: int, unrolled: int = 0) -> list[Piece]:
        if size < _SHORTEST_LOOP or size <= unrolled:
            return [Piece(at(self.number(index))) for index in range(size)]
        return [Piece(at(self.graph.index((size,), 0)), (size,))]

    def _along(self, first: int, strides: Shape, extent: Extent) -> Node:
        terms = (self.graph.index(extent, axis) * stride for axis, stride in enumerate(strides))
        return sum(terms, self.number(0)) + first

    def writes(self, pieces: Sequence[Piece]) -> list[Write]:
        """That lay the pieces end to end."""
        starts = itertools.accumulate((piece.size for piece in pieces), initial=0)
        return [
            Write(flat_index(self.graph, extent) + start, node, extent)
            for (node, extent), start in zip(pieces, starts, strict=False)
        ]

    def stored(self, *pieces: Piece) -> tuple[Node, int]:
        """A memory that holds the pieces end to end, and where in it they begin."""
        if pieces not in self._stored:
            size = sum(piece.size for piece in pieces)
            found = self._source(pieces) or (filled(size, self.writes(pieces)), 0)
            self._stored[pieces] = found
        return self._stored[pieces]

    def _source(self, pieces: Sequence[Piece]) -> tuple[Node, int] | None:
        """The memory that the pieces were loaded from, if they lie in it in this order."""
        places, before = set(), 0
        for piece in pieces:
            if piece.node.op != "load":
                return None
            (memory, index), offset = piece.node.args, 0
            if index.is_constant:
                index, offset = self.number(0), int(index.detail)
            elif index.op == "add" and index.args[1].is_constant:
                index, offset = index.args[0], int(index.args[1].detail)
            if index is not flat_index(self.graph, piece.extent):
                return None
            places.add((memory, offset - before))
            before += piece.size
        return places.pop() if len(places) == 1 else None

    def whole(self, array: Array, avoiding: Sequence[Node] = ()) -> Node:
        """A memory of the kernel's own that holds just the array, and is none of `avoiding`."""
        memory, _ = self.stored(*array.pieces)
        held: Memory = memory.detail
        if held.size == array.size and held.argument is None and memory not in avoiding:
            return memory
        return filled(array.size, self.writes(array.pieces))

    def settled(self, array: Array) -> Array:
        """A large array is stored now, and not computed wherever it is next needed."""
        return array if array.size <= self.unrolled else self.loaded(self.whole(array), array.shape)

    def _inside(self, piece: Piece, index: Node) -> Node:
        if not piece.node.extent:
            return piece.node
        if piece.extent == (piece.size,) and _is_counting(piece.node):
            return self._counted(piece.node, index)
        memory, offset = self.stored(piece)
        return load(memory, index + offset)

    def _counted(self, node: Node, index: Node) -> Node:
        if not node.extent or node.op == "index":
            return index if node.extent else node
        args = [self._counted(arg, index) for arg in node.args]
        return (
            args[0].astype(node.dtype) if node.op == "convert" else args[0].call(node.op, *args[1:])
        )

    def _at(self, node: Node, index: Node) -> Node:
        """One number of a stretch, computed alone."""
        if not node.extent or node.op == "index":
            return index if node.extent else node
        args = tuple(self._at(arg, index) for arg in node.args)
        return self.graph.make(node.op, args, node.dtype, node.detail)

    def element(self, array: Array, position: int, starts: Sequence[int] = ()) -> Node:
        if len(array.pieces) == array.size:
            return array.pieces[position].node
        starts = starts or array.starts()
        which = bisect.bisect_right(starts, position) - 1
        return self._inside(array.pieces[which], self.number(position - starts[which]))

    def elements(self, array: Array) -> list[Node]:
        return [
            self._inside(piece, self.number(index)) if piece.extent else piece.node
            for piece in array.pieces
            for index in range(piece.size)
        ]

    def take(self, source: Array, positions: Array) -> Array:
        """The numbers at positions that the program computes, and that lie inside the source."""

        def at(position: Node) -> Node:
            if position.is_constant:
                return self.element(source, int(position.detail))
            if not position.extent and _is_light(source):
                return self._at(source.only, position)
            memory, offset = self.stored(*source.pieces)
            return load(memory, position + offset)

        return self.map(at, source.dtype, positions)

    def rearranged(self, source: Array, positions: np.ndarray) -> Array:
        """The numbers at positions that are known now."""
        flat, starts, shape = laid_out(positions).ravel(), source.starts(), positions.shape
        if flat.size <= self.unrolled:
            pieces = [Piece(self.element(source, at, starts)) for at in flat.tolist()]
            return Array(shape, source.dtype, tuple(pieces))
        owners = np.searchsorted(starts, flat, "right") - 1
        varies = np.array([bool(piece.node.extent) for piece in source.pieces])
        offsets = np.where(varies[owners], flat - np.take(starts, owners), 0)
        runs = as_runs(owners, offsets, max(_MAX_RUNS, len(source.pieces)))
        if runs and not _wraps_round(source, runs):
            pieces = [part for run in runs for part in self._run(source.pieces[run.owner], run)]
            return Array(shape, source.dtype, tuple(pieces))
        first, last = owners.min(), owners.max()
        needed = source.pieces[first : last + 1]
        part = Array((starts[last + 1] - starts[first],), source.dtype, needed)
        return self.take(part, self.constant(positions - starts[first]))

    def _run(self, piece: Piece, run: Run) -> list[Piece]:
        if (run.first, run.length) == (0, piece.size) and run.stride == 1:
            return [piece]
        return self._stretch(
            lambda index: self._inside(piece, index * run.stride + run.first), run.length
        )

    def from_row(self, row: Array, shape: Shape) -> Array:
        """As NumPy would reshape an array with one axis."""
        if _long_axis(shape) is None:
            return Array(shape, row.dtype, row.pieces)
        return self.rearranged(row, np.arange(row.size).reshape(shape))

    def as_row(self, array: Array) -> Array:
        if _long_axis(array.shape) is None:
            return joined([array])
        return self.rearranged(array, array.positions().ravel())

    def broadcast(self, array: Array, shape: Shape) -> Array:
        if array.size == math.prod(shape):
            return array.reshaped(*shape)
        if array.size == 1 and math.prod(shape) > self.unrolled:
            return self.full(shape, array.only)
        return self.rearranged(array, np.broadcast_to(array.positions(), shape))

    def aligned(self, *arrays: Array) -> Iterator[tuple[list[Node], Extent]]:
        """The nodes that stand at the same places in arrays of one size."""
        if arrays[0].size <= self.unrolled:
            for nodes in zip(*map(self.elements, arrays), strict=True):
                yield list(nodes), ()
            return
        starts = [array.starts() for array in arrays]
        for begin, end in itertools.pairwise(sorted(set().union(*starts))):
            owners = [bisect.bisect_right(each, begin) - 1 for each in starts]
            found = [
                (a.pieces[i], begin - s[i]) for a, s, i in zip(arrays, starts, owners, strict=True)
            ]
            extents = [p.extent for p, _ in found if p.node.extent and p.size == end - begin]
            extent = max(extents, key=len, default=(end - begin,))
            if end - begin < _SHORTEST_LOOP:
                for at in range(end - begin):
                    yield [self._inside(p, self.number(skip + at)) for p, skip in found], ()
                continue
            index = flat_index(self.graph, extent)
            nodes = [p.node if p.extent == extent else self._inside(p, index + k) for p, k in found]
            yield nodes, extent

    def map(self, function: Callable[..., Node], dtype: np.dtype, *arrays: Array) -> Array:
        """Elementwise, with NumPy's broadcasting."""
        shape = arrays[0].shape
        if any(array.shape != shape for array in arrays):
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
            arrays = tuple(self.broadcast(array, shape) for array in arrays)
        if not shape:
            return Array.of(function(*(array.only for array in arrays)))
        pieces = (Piece(function(*nodes), extent) for nodes, extent in self.aligned(*arrays))
        return Array(shape, dtype, tuple(pieces))


def _wraps_round(source: Array, runs: Sequence[Run]) -> bool:
    """Whether they join the end of a stretch to its start. Cut so, it would take two loops."""
    ends = [source.pieces[run.owner] for run in runs]
    if len(runs) != 2 or runs[0].length + runs[1].length != ends[0].size:
        return False
    return ends[0] == ends[1] and bool(ends[0].node.extent)


def _is_light(array: Array) -> bool:
    """Whether computing one of its numbers beats storing them all, and rounds no differently."""

    def is_light(node: Node, budget: int) -> bool:
        if not node.extent or node.op == "index":
            return True
        is_plain = node.op in _LIGHT or (node.op == "mul" and node.dtype == INDEX)
        return budget > 0 and is_plain and all(is_light(arg, budget - 1) for arg in node.args)

    return len(array.pieces) == 1 and len(array.pieces[0].extent) == 1 and is_light(array.only, 6)


def _is_counting(node: Node, budget: int = 4) -> bool:
    """Whether it is so little arithmetic on the index that computing it beats storing it."""
    if not node.extent or node.op == "index":
        return True
    is_simple = budget > 0 and node.op in ("add", "mul", "convert")
    return is_simple and all(_is_counting(arg, budget - 1) for arg in node.args)
