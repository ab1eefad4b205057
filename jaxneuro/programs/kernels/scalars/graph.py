"""The graph: pure operations on single numbers, each made once.

A node knows the deepest loop that it depends on, so whatever a loop does not change is computed
before it. A node with an `extent` stands for many numbers: it depends on the indices of that shape.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

BOOL, INDEX = np.dtype(bool), np.dtype(np.int64)
Extent = tuple[int, ...]

# LLVM would take longer than XLA over a larger program.
_MAX_NODES = 60_000
_COMPARISONS = ("lt", "le", "eq", "ne")
_FOLDED: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "fdiv": np.divide,
    "neg": np.negative,
    "fabs": np.abs,
    "sqrt": np.sqrt,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}


class Unsupported(Exception):
    """The kernel cannot hold a program. The message fits after "because"."""


def _operator(op: str, flipped: bool = False) -> Callable[["Node", "Node | float"], "Node"]:
    def apply(node: "Node", other: "Node | float") -> "Node":
        operands = node, node.like(other)
        return node.graph.apply(op, *(operands[::-1] if flipped else operands))

    return apply


@dataclasses.dataclass(eq=False, slots=True, repr=False)
class Node:
    graph: "Graph"
    op: str
    args: tuple["Node", ...]
    dtype: np.dtype
    detail: Any
    """Whatever else the operation needs, such as a constant's value."""
    number: int
    """It rises with the order of making, and so along every dependence."""
    depth: int
    extent: Extent

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.detail == number

    def like(self, value: "Node | float") -> "Node":
        return value if isinstance(value, Node) else self.graph.constant(value, self.dtype)

    def call(self, op: str, *others: "Node | float") -> "Node":
        return self.graph.apply(op, self, *map(self.like, others))

    def astype(self, dtype: DTypeLike) -> "Node":
        """As XLA converts: a float saturates in an integer, and NaN becomes 0."""
        if (dtype := np.dtype(dtype)) == self.dtype:
            return self
        if dtype == BOOL:
            return self.call("ne", 0)
        if self.is_constant and (self.dtype.kind != "f" or dtype.kind == "f"):
            return self.graph.constant(self.detail.astype(dtype), dtype)
        return self.graph.make("convert", (self,), dtype)

    def view(self, dtype: DTypeLike) -> "Node":
        if (dtype := np.dtype(dtype)) == self.dtype:
            return self
        if self.is_constant:
            return self.graph.constant(self.detail.view(dtype), dtype)
        return self.graph.make("bitcast", (self,), dtype)

    def __neg__(self) -> "Node":
        return self.call("neg")

    def __abs__(self) -> "Node":
        return self.call("fabs") if self.dtype.kind == "f" else where(self < 0, -self, self)

    def __invert__(self) -> "Node":
        return self ^ self.graph.constant(~self.dtype.type(0), self.dtype)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", True)
    __le__, __ge__ = _operator("le"), _operator("le", True)
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    same, differs = _operator("eq"), _operator("ne")


def where(flag: Node, chosen: Node | float, otherwise: Node | float) -> Node:
    """One of the two choices must be a node."""
    typed: Any = chosen if isinstance(chosen, Node) else otherwise
    return flag.graph.select(flag, typed.like(chosen), typed.like(otherwise))


def at_least(least: Node | float, x: Node) -> Node:
    return where(x < least, least, x)  # One instruction, and it keeps a NaN in x.


def at_most(most: Node | float, x: Node) -> Node:
    return where(x > most, most, x)


def _without_difference(op: str, first: Node, last: Node) -> Node | None:
    """x - c < 0 or 0 <= x - c, as a threshold is tested, by comparing x with c."""
    difference, zero = (first, last) if op == "lt" else (last, first)
    if not (zero.equals(0) and difference.op == "sub" and zero.dtype.kind == "f"):
        return None
    x, level = difference.args
    if level.depth >= x.depth:
        return None
    if op == "lt":
        return x < level
    most = float(np.finfo(x.dtype).max)  # Between equal infinities the difference is NaN.
    return x >= where(level > most, np.nan, at_least(-most, level))


def any_lane(flag: Node) -> Node:
    """Whether it is set for any of the members that run side by side."""
    return flag if is_common(flag) else flag.graph.make("any", (flag,), BOOL)


def is_common(flag: Node) -> bool:
    """Whether a flag is, by its making, the same for the members that run side by side."""
    if flag.op in ("and", "or", "xor"):
        return all(map(is_common, flag.args))
    return flag.op in ("any", "any_in", "constant")


class Graph:
    def __init__(self, *, has_libm: bool) -> None:
        self.has_libm = has_libm
        """Whether the C library's mathematical functions can be called."""
        self.depth = 0
        """Of the loop whose body is being made."""
        self.drops_zeros = False
        """Whether 0 x is 0 even if x is not finite."""
        self._known: dict[Hashable, Node] = {}
        self._count = 0

    def fresh(
        self, op: str, args: Sequence[Node], dtype: np.dtype, detail: object, depth: int
    ) -> Node:
        """A node that equals no other, and stays in the loop of that depth."""
        self._count += 1
        if self._count > _MAX_NODES:
            raise Unsupported(f"a step has over {_MAX_NODES:,} separate operations")
        return Node(self, op, tuple(args), dtype, detail, self._count, depth, ())

    def make(
        self, op: str, args: tuple[Node, ...], dtype: np.dtype, detail: Hashable = None
    ) -> Node:
        key = op, args, dtype, detail
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self.fresh(op, args, dtype, detail, 0)
            for arg in args:
                node.depth, node.extent = max(node.depth, arg.depth), node.extent or arg.extent
        return node

    def constant(self, value: Any, dtype: np.dtype) -> Node:
        number = dtype.type(value)
        node = self.make("constant", (), dtype, number.tobytes())
        node.detail = number
        return node

    def index(self, extent: Extent, axis: int) -> Node:
        node = self.make("index", (), INDEX, (extent, axis))
        node.extent = extent
        return node

    def apply(self, op: str, *args: Node) -> Node:
        first, last = args[0], args[-1]
        dtype = BOOL if op in _COMPARISONS else first.dtype
        if first.is_constant and last.is_constant and op in _FOLDED:
            return self.constant(_FOLDED[op](*(arg.detail for arg in args)), dtype)
        if first.is_constant and op in ("add", "mul", "and", "or", "xor", "eq", "ne"):
            args = first, last = last, first
        return self._shortcut(op, first, last) or self.make(op, args, dtype)

    def _shortcut(self, op: str, first: Node, last: Node) -> Node | None:
        if op == "neg" and first.op == "neg":
            return first.args[0]
        if op in ("lt", "le") and (direct := _without_difference(op, first, last)):
            return direct
        if self.drops_zeros and first.equals(0) and op in ("sub", "fdiv"):
            return -last if op == "sub" else first
        if not last.is_constant:
            return first if first is last and op in ("and", "or") else None
        if op == first.op == "add" and first.dtype == INDEX and first.args[1].is_constant:
            return first.args[0] + (first.args[1] + last)  # So that equal places are one node.
        if last.detail == 0:
            if op in ("add", "sub", "or", "xor", "shl", "lshr", "ashr"):
                return first
            if op == "and" or (op == "mul" and (self.drops_zeros or last.dtype.kind != "f")):
                return last
        elif last.dtype == BOOL:
            if op == "xor" and first.op == "xor" and first.args[1] is last:
                return first.args[0]
            return first if op == "and" else last if op == "or" else None
        elif last.detail == 1 and op in ("mul", "fdiv"):
            return first
        return None

    def select(self, flag: Node, chosen: Node, otherwise: Node) -> Node:
        if flag.is_constant or chosen is otherwise:
            return chosen if flag.equals(True) else otherwise
        if flag.op == "xor" and flag.args[1].equals(True):
            return self.select(flag.args[0], otherwise, chosen)
        if self.drops_zeros and chosen.equals(0) and otherwise.equals(0):
            return chosen
        if chosen.dtype == BOOL and (chosen.is_constant or otherwise.is_constant):
            return flag & chosen | ~flag & otherwise
        return self.make("select", (flag, chosen, otherwise), chosen.dtype)
