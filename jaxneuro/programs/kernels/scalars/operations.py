"""JAX's elementwise primitives on single numbers, with XLA's answers in the corners."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from . import elementary
from .graph import BOOL, Node, Unsupported, at_least, at_most, where

Operation = Callable[..., Node]


def maximum(a: Node, b: Node) -> Node:
    return _extreme(at_least, a, b) if a.dtype != BOOL else a | b


def minimum(a: Node, b: Node) -> Node:
    return _extreme(at_most, a, b) if a.dtype != BOOL else a & b


def _extreme(bound: Callable[[Node, Node], Node], a: Node, b: Node) -> Node:
    a, b = (b, a) if b.is_constant else (a, b)
    return where(a.differs(a), a, bound(a, b)) if a.dtype.kind == "f" else bound(a, b)


def add(a: Node, b: Node) -> Node:
    return a | b if a.dtype == BOOL else a + b


def multiply(a: Node, b: Node) -> Node:
    return a & b if a.dtype == BOOL else a * b


def divide(a: Node, b: Node) -> Node:
    if a.dtype.kind == "f":
        return a * (1 / b) if b.is_constant else a / b  # As XLA does.
    return where(b.same(0), ~b.like(0), a.call("idiv", _safe_divisor(a, b)))


def _remainder(a: Node, b: Node) -> Node:
    if a.dtype.kind != "f":
        return where(b.same(0), a, a.call("irem", _safe_divisor(a, b)))
    return from_c("fmod", a, b) if a.graph.has_libm else in_float64(elementary.remainder, a, b)


def _safe_divisor(a: Node, b: Node) -> Node:
    """The processor would trap where these are not replaced."""
    traps = b.same(0)
    if a.dtype.kind == "i":
        traps |= b.same(-1) & a.same(np.iinfo(a.dtype).min)
    return where(traps, 1, b)


def _shift(op: str, x: Node, count: Node) -> Node:
    bits = 8 * x.dtype.itemsize
    fits = count.view(f"uint{bits}") < bits
    shifted = x.call(op, where(fits, count, bits - 1))
    return shifted if op == "ashr" else where(fits, shifted, 0)


def _sign(x: Node) -> Node:
    return where(x > 0, 1, x if x.dtype.kind == "u" else where(x < 0, -1, x))


def _ranked(x: Node) -> Node:
    """An integer in the floats' total order, which has -0 before 0 and a place for each NaN."""
    if x.dtype.kind != "f":
        return x
    bits = elementary.as_bits(x)
    return where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _select(which: Node, *cases: Node) -> Node:
    if which.dtype == BOOL:
        return where(which, cases[-1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = where(which >= number, case, chosen)
    return chosen


def integer_power(x: Node, n: int) -> Node:
    if n < 0:
        return 1 / integer_power(x, -n)
    if n < 2:
        return x if n else x.like(1)
    half = integer_power(x * x, n // 2)
    return x * half if n % 2 else half


def in_float64(function: Operation, *args: Node) -> Node:
    return function(*(x.astype(np.float64) for x in args)).astype(args[0].dtype)


def from_c(name: str, *args: Node) -> Node:
    """The C library's function, lane by lane."""
    if not (graph := args[0].graph).has_libm:
        raise Unsupported(f"the GPU's kernel has no {name}")
    return in_float64(lambda *wide: graph.make("libm", wide, wide[0].dtype, name), *args)


def _own(function: Operation) -> Operation:
    return functools.partial(in_float64, function)


def _half_turns(x: Node, quarter: float) -> Node:
    """sin(π (x + quarter)), with exact zeros."""
    x = x - 2 * (0.5 * x).call("rint")
    x = quarter - abs(x) if quarter else where(abs(x) > 0.5, _sign(x) - x, x)
    return elementary.sin(x * math.pi)


def _polynomial(x: Node, *lowest_first: Node) -> Node:
    return functools.reduce(lambda high, low: high * x + low, lowest_first[::-1])


OPERATIONS: dict[str, Operation] = {
    **dict.fromkeys(("add", "add_any"), add),
    **dict.fromkeys(("copy", "name", "stop_gradient"), lambda x: x),
    **{name: functools.partial(from_c, name) for name in "acos acosh asin asinh atan".split()},
    **{name: functools.partial(from_c, name) for name in "atan2 atanh cbrt erf erfc".split()},
    **{name: functools.partial(from_c, name) for name in "lgamma log2 tan".split()},
    **{name: operator.methodcaller("call", name) for name in ("ceil", "floor", "sqrt")},
    **{name: getattr(operator, name) for name in "abs ge gt le lt neg sub xor".split()},
    "and": operator.and_,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "cos": _own(elementary.cos),
    "cospi": _own(lambda x: _half_turns(x, 0.5)),
    "div": divide,
    "eq": Node.same,
    "eq_to": lambda a, b: _ranked(a).same(_ranked(b)),
    "exp2": elementary.exp2,
    "expm1": _own(elementary.expm1),
    "fma": lambda a, b, c: a.call("exact_fma", b, c),
    "fmuladd": lambda a, b, c: a.call("fma", b, c),
    "is_finite": lambda x: abs(x) < math.inf,
    "le_to": lambda a, b: _ranked(a) <= _ranked(b),
    "log": elementary.log,
    "log1p": _own(elementary.log1p),
    "lt_to": lambda a, b: _ranked(a) < _ranked(b),
    "max": maximum,
    "min": minimum,
    "mul": multiply,
    "ne": Node.differs,
    "not": Node.__invert__,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "or": operator.or_,
    "polynomial": _polynomial,
    "pow": _own(elementary.power),
    "rem": _remainder,
    "rsqrt": lambda x: 1 / x.call("sqrt"),
    "select_n": _select,
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "sign": _sign,
    "sin": _own(elementary.sin),
    "sinh": _own(elementary.sinh),
    "sinpi": _own(lambda x: _half_turns(x, 0)),
    "square": lambda x: x * x,
    "tanh": _own(elementary.tanh),
}
