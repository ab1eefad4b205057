"""Complex arrays, as two real ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..scalars import elementary
from ..scalars.graph import Node, where
from ..scalars.operations import OPERATIONS, maximum, minimum
from .indexing import SCATTERS
from .moves import MOVES
from .pieces import Array

Parts = tuple[Node, Node]


class Complex(NamedTuple):
    real: Array
    imag: Array


# These act on the real parts and on the imaginary parts alike.
LINEAR = frozenset({*MOVES, *SCATTERS} - {"scatter-mul", "scatter-min", "scatter-max"}) | {
    *"add add_any convert_element_type copy cumsum dynamic_slice dynamic_update_slice".split(),
    *"gather neg reduce_sum select_n stop_gradient sub".split(),
}


def part_type(dtype: np.dtype) -> np.dtype:
    return np.finfo(dtype).dtype if dtype.kind == "c" else dtype


def _product(a: Node, b: Node, c: Node, d: Node) -> Parts:
    return a * c - b * d, a * d + b * c


def _quotient(a: Node, b: Node, c: Node, d: Node) -> Parts:
    scale = maximum(abs(c), abs(d))
    c, d = c / scale, d / scale
    size = (c * c + d * d) * scale
    return (a * c + b * d) / size, (b * c - a * d) / size


def _exp(a: Node, b: Node) -> Parts:
    size = elementary.exp2(a * elementary.OCTAVES)
    return size * OPERATIONS["cos"](b), where(b.same(0), b, size * OPERATIONS["sin"](b))


def _length(a: Node, b: Node) -> tuple[Node]:
    long, short = maximum(abs(a), abs(b)), minimum(abs(a), abs(b))
    ratio = where(long.same(short), 1, short / long)
    return (long * (1 + ratio * ratio).call("sqrt"),)


def power(a: Node, b: Node, n: int) -> Parts:
    if n < 0:
        return _quotient(a.like(1), a.like(0), *power(a, b, -n))
    if n < 2:
        return (a, b) if n else (a.like(1), a.like(0))
    half = power(*_product(a, b, a, b), n // 2)
    return _product(a, b, *half) if n % 2 else half


ON_PARTS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "abs": _length,
    "complex": lambda a, b: (a, b),
    "conj": lambda a, b: (a, -b),
    "div": _quotient,
    "exp": _exp,
    "imag": lambda _, b: (b,),
    "mul": _product,
    "real": lambda a, _: (a,),
    "square": lambda a, b: _product(a, b, a, b),
}
