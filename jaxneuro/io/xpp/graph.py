"""Formulas as one list of array operations, which compares by content and can be pickled."""

import enum
import itertools
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array
from numpy.typing import ArrayLike

from . import limits
from .linearity import LINEAR, RESHAPING, degree_of
from .operations import LOCATED, OPERATIONS, Operand
from .source import Line

_LOOKING_UP = {"table", "stairs", "pick"}
_MAX_PIECES = 64


class Uses(enum.IntFlag):
    """What a value depends on."""

    NOTHING = 0
    TIME = 1
    STATE = 2
    PARAMETERS = 4
    NOISE = 8
    EVENTS = 16
    HELD = 32
    """A parameter that events change."""
    PAST = 64
    DRAWS = 128
    """Random numbers that are drawn during a run."""
    STEP = 256
    """The length of the step."""


class Packed(NamedTuple):
    """An array in a form that can be hashed."""

    dtype: str
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, array: np.ndarray) -> "Packed":
        return cls(array.dtype.str, array.shape, array.tobytes())

    def array(self) -> np.ndarray:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


_Shape = tuple[int, ...]
_Key = str | tuple[str, str]
"""An input: a name such as "t", or ("parameter", its name)."""
_Detail = _Key | Packed | int | tuple[int, int, _Shape] | tuple[_Shape, _Shape] | None
"""What an operation needs beside its operands: a key, a constant, an exponent, lanes or shapes."""


class Node(NamedTuple):
    """An operation on earlier nodes, which are given by their places in the list."""

    operation: str
    operands: tuple[int, ...] = ()
    detail: _Detail = None

    def key(self) -> _Key | None:
        """Which input it is, if it is one."""
        match self.detail:
            case str() | (str(), str()) if self.operation == "input":
                return self.detail
            case _:
                return None

    def value(self) -> np.ndarray | None:
        """Its value, if it is a constant."""
        if self.operation == "constant" and isinstance(self.detail, Packed):
            return self.detail.array()
        return None

    def apply(self, xp: ModuleType, values: Sequence[Operand]) -> Operand:
        if self.operation in LOCATED and self.detail:
            return LOCATED[self.operation](*values)
        detail = {} if self.detail is None else {"detail": self.detail}
        return OPERATIONS[self.operation](xp, *values, **detail)


class Entry(NamedTuple):
    """One number: a scalar node, or one lane of a vector node."""

    node: int
    lane: int = 0


def needed(nodes: Sequence[Node], roots: Iterable[int], guards: bool = True) -> list[int]:
    """The nodes that `roots` are computed from, in order. Guards matter to gradients only."""
    found, pending = set(), list(roots)
    while pending:
        if (place := pending.pop()) not in found:
            found.add(place)
            operation, operands, _ = nodes[place]
            pending.extend(operands if guards or operation != "guard" else operands[:1])
    return sorted(found)


def selection(lanes: np.ndarray) -> Node:
    """The cheapest operation that gives these lanes of a vector, still without its operand."""
    first = int(lanes.flat[0])
    if lanes.ndim == 0:
        return Node("entry", detail=first)
    if np.array_equal(lanes.ravel(), first + np.arange(lanes.size)):
        return Node("slice", detail=(first, first + lanes.size, lanes.shape))
    return Node("take", detail=Packed.of(lanes))


def evaluate(
    nodes: Sequence[Node], roots: Sequence[int], read: Callable[[_Key], Operand], dtype: DTypeLike
) -> list[Array]:
    """The values of `roots`. `read` gives each input by its key."""
    values: dict[int, Operand] = {}
    for place in needed(nodes, roots):
        node = nodes[place]
        if (key := node.key()) is not None:
            values[place] = read(key)
        elif (array := node.value()) is not None:
            values[place] = jnp.asarray(array, dtype) if array.ndim else float(array)
        else:
            values[place] = node.apply(jnp, [values[operand] for operand in node.operands])
    return [jnp.asarray(values[root], dtype) for root in roots]


class Graph:
    """Builds the list. Equal operations are shared, and constants are computed at once."""

    def __init__(self, line: Line) -> None:
        self.line = line
        """The line that is being translated."""
        self.nodes: list[Node] = []
        self.shapes: list[_Shape] = []
        self.uses: list[Uses] = []
        self.lines: list[Line] = []
        self.noise_degrees: list[int] = []
        """1 where a value is linear in the noise, and more where it is not."""
        self._places: dict[Node, int] = {}
        self._elements = 0

    def input(self, key: _Key, uses: Uses, shape: _Shape = ()) -> int:
        return self._add(Node("input", (), key), shape, uses, int(uses == Uses.NOISE))

    def constant(self, value: ArrayLike) -> int:
        array = np.asarray(value, float)
        return self._add(Node("constant", (), Packed.of(array)), array.shape, Uses.NOTHING, 0)

    def value(self, node: int) -> np.ndarray | None:
        """The node's value, if it is a constant."""
        return self.nodes[node].value()

    def parameters_of(self, node: int) -> set[str]:
        """The parameters that a node's value depends on."""
        keys = (self.nodes[place].key() for place in needed(self.nodes, [node], guards=False))
        return {key[1] for key in keys if isinstance(key, tuple)}

    def computed(self, node: int, parameters: Mapping[str, float]) -> np.ndarray:
        """The value at the run's start, for these parameters, of a node that uses no state."""

        def read(key: _Key) -> float:
            return 0.0 if key == "t" else parameters[key[1]]

        return np.asarray(evaluate(self.nodes, [node], read, float)[0])

    def unguarded(self, node: int) -> tuple[int, int]:
        """The same value without its guards, and how many nodes it is computed from."""
        new: dict[int, int] = {}
        for place in needed(self.nodes, [node], guards=False):
            operation, old, detail = self.nodes[place]
            if operation == "guard":
                new[place] = new[old[0]]
            elif (operands := tuple(new[each] for each in old)) == old:
                new[place] = place
            else:
                shape = self.shapes[place] if operation in RESHAPING else None
                shape = self.shapes[operands[1]] if operation in _LOOKING_UP else shape
                new[place] = self.apply(operation, *operands, detail=detail, shape=shape)
        return new[node], len(new)

    def degrees(self, node: int, sources: Container[int]) -> dict[int, int]:
        """Each node that this one is computed from, with its degree in the sources."""
        found: dict[int, int] = {}
        for place in needed(self.nodes, [node]):
            operation, operands, _ = self.nodes[place]
            found[place] = int(place in sources) or degree_of(
                operation, [found[o] for o in operands]
            )
        return found

    def again(self, node: int, operands: Sequence[int]) -> int:
        """The same operation on other operands, which have the same shapes."""
        operation, old, detail = self.nodes[node]
        if tuple(operands) == old:
            return node
        return self.apply(operation, *operands, detail=detail, shape=self.shapes[node])

    def noise_factors(self, node: int) -> list[int]:
        """The operands by which this operation scales or selects a noise."""
        operation, operands, _ = self.nodes[node]
        if not self.noise_degrees[node] or operation in (*LINEAR, "guard"):
            return []
        candidates = operands[:1] if operation == "if" else operands
        return [operand for operand in candidates if not self.noise_degrees[operand]]

    def reserve(self, elements: int) -> None:
        """Count an array against the limit, before it is made."""
        self._elements += elements
        if self._elements > limits.ELEMENTS:
            raise self.line.too_large("arrays and sums expand to too many terms", limits.ELEMENTS)

    def apply(
        self, operation: str, *operands: int, detail: _Detail = None, shape: _Shape | None = None
    ) -> int:
        """An operation, which is elementwise unless the `shape` of its result is given."""
        if shape is None:
            shape = np.broadcast_shapes(*(self.shapes[operand] for operand in operands))
        self.reserve(math.prod(shape))
        node = Node(operation, operands, detail)
        values = [value for value in map(self.value, operands) if value is not None]
        if len(values) == len(operands):
            with np.errstate(all="ignore"):
                return self.constant(node.apply(np, values))
        uses = Uses.NOTHING
        for operand in operands[: 1 if operation == "guard" else None]:
            uses |= self.uses[operand]
        if operation in LOCATED and uses & Uses.STATE:
            node = node._replace(detail="located")
        degree = degree_of(operation, [self.noise_degrees[operand] for operand in operands])
        return self._add(node, shape, uses, degree)

    def binary(self, operator: str, left: int, right: int) -> int:
        if operator == "/":
            guarded = right if self._is_sigmoids_divisor(right) else self.apply("divisor", right)
            return self.apply("/", left, guarded)
        if operator not in ("^", "**"):
            return self.apply(operator, left, right)
        exponent = self.value(right)
        if exponent is not None and exponent.ndim == 0 and exponent in range(-16, 17):
            return self.apply("whole power", left, detail=int(exponent))
        return self.apply("^", left, right)

    def _is_sigmoids_divisor(self, place: int) -> bool:
        """A positive number plus an `exp` is never zero, and unguarded it saves a division."""
        if self.nodes[place].operation != "+":
            return False
        for number, other in itertools.permutations(self.nodes[place].operands):
            value = self.value(number)
            if value is not None and (value > 0).all() and self.nodes[other].operation == "exp":
                return True
        return False

    def take(self, vector: int, lanes: np.ndarray) -> int:
        """Some lanes of a vector, in the shape of `lanes`."""
        operation, _, detail = selection(lanes)
        if operation == "slice" and lanes.shape == self.shapes[vector]:
            return vector
        return self.apply(operation, vector, detail=detail, shape=lanes.shape)

    def scalar(self, entry: Entry) -> int:
        return (
            self.take(entry.node, np.asarray(entry.lane)) if self.shapes[entry.node] else entry.node
        )

    def vector(self, entries: Sequence[Entry]) -> int:
        """The entries as one vector, in as few pieces as they allow."""
        runs: list[tuple[int, list[int]]] = []
        for node, lane in entries:
            if runs and runs[-1][0] == node and self.shapes[node]:
                runs[-1][1].append(lane)
            else:
                runs.append((node, [lane]))
        sources = list(dict.fromkeys(node for node, _ in runs))
        if len(runs) <= max(_MAX_PIECES, len(sources)):
            return self._join(
                [self.take(n, np.array(lanes)) if self.shapes[n] else n for n, lanes in runs]
            )
        sizes = [math.prod(self.shapes[source]) for source in sources]
        starts = dict(zip(sources, np.cumsum([0, *sizes]), strict=False))
        lanes = [starts[node] + (lane if self.shapes[node] else 0) for node, lane in entries]
        return self.take(self._join(sources), np.array(lanes))

    def total(self, terms: int, count: int) -> int:
        """The sum along the first of two axes, which has `count` entries once it is broadcast."""
        full = np.broadcast_shapes(self.shapes[terms], (count, 1))
        shape = () if full[1] == 1 else full[1:]
        self.reserve(math.prod(full))
        return self.apply("sum", terms, detail=(full, shape), shape=shape)

    def _join(self, pieces: list[int]) -> int:
        if len(pieces) == 1 and self.shapes[pieces[0]]:
            return pieces[0]
        size = sum(math.prod(self.shapes[piece]) for piece in pieces)
        return self.apply("join", *pieces, shape=(size,))

    def _add(self, node: Node, shape: _Shape, uses: Uses, noise_degree: int) -> int:
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
            self.shapes.append(shape)
            self.uses.append(uses)
            self.lines.append(self.line)
            self.noise_degrees.append(noise_degree)
        return self._places[node]
