"""Elementwise operations in the quickest form that keeps JAX's results."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import elementary
from .elementary import OCTAVES
from .graph import Node, Unsupported, at_least, at_most, where
from .operations import OPERATIONS, Operation, from_c, integer_power

_WITH_SETTINGS = ("bitcast_convert_type", "convert_element_type", "integer_pow", "round")
ELEMENTWISE = frozenset({*OPERATIONS, *_WITH_SETTINGS, "cosh", "exp", "logistic"})
_GROWING = frozenset({"cosh", "exp", "exp2", "expm1", "pow", "sinh"})
_MAX_MULTIPLIED_POWER = 8
_MAX_OFFSET = 8


class Algebra:
    """With `exact`, an operation leads to an edge (see `edges.py`), and gains no rounding."""

    def __init__(self) -> None:
        self._exponents: dict[Node, Node] = {}
        """The argument of each exponential."""
        self.grown: set[Node] = set()
        """What an exponential went into, which may cancel one that it is divided by."""

    def operation(self, name: str, settings: Mapping[str, Any], exact: bool) -> Operation:
        match name:
            case "convert_element_type":
                function = functools.partial(Node.astype, dtype=settings["new_dtype"])
            case "bitcast_convert_type":
                function = functools.partial(_reinterpreted, dtype=settings["new_dtype"])
            case "integer_pow":
                function = functools.partial(integer_power, n=settings["y"])
            case "round":
                op = "rint" if settings["rounding_method"] else "round"
                function = functools.partial(Node.call, op=op)
            case "cosh" | "div" | "exp" | "log" | "logistic" | "mul" | "pow":
                function = functools.partial(getattr(self, f"_{name}"), exact=exact)
            case _:
                function = OPERATIONS[name]

        def apply(*args: Node) -> Node:
            result = function(*args)
            if name in _GROWING or not self.grown.isdisjoint(args):
                self.grown.add(result)
            return result

        return apply

    def _exp(self, x: Node, exact: bool) -> Node:
        result = elementary.exp2(_exponent(x, OCTAVES))
        self._exponents[result] = x
        return result

    def _cosh(self, x: Node, exact: bool) -> Node:
        return elementary.cosh2(_exponent(x, OCTAVES) if exact else _roughly(x, OCTAVES))

    def _logistic(self, x: Node, exact: bool) -> Node:
        if exact:
            return 1 / (1 + self._exp(-x, exact))
        return elementary.falling_logistic2(_roughly(x, -OCTAVES))

    # Exponentials are combined by their arguments, as XLA may do, so that no part overflows.

    def _log(self, x: Node, exact: bool) -> Node:
        if x in self._exponents:
            return self._exponents[x]
        # The C library's results are exact where they can be, and ours are a rounding or two away.
        if exact and x.dtype == np.float64 and x.graph.has_libm:
            return from_c("log", x)
        return elementary.log(x)

    def _mul(self, a: Node, b: Node, exact: bool) -> Node:
        if a is not b and a in self._exponents and b in self._exponents:
            return self._exp(self._exponents[a] + self._exponents[b], exact)
        if exact or a.dtype.kind != "f":
            return OPERATIONS["mul"](a, b)
        a, b = (b, a) if a.is_constant else (a, b)
        product = _scaled(a, b.detail) if b.is_constant else a * b
        return _regrouped(product) if product.op == "mul" else product

    def _div(self, above: Node, below: Node, exact: bool) -> Node:
        if above in self._exponents and below in self._exponents:
            return self._exp(self._exponents[above] - self._exponents[below], exact)
        if exact or above.dtype.kind != "f":
            return OPERATIONS["div"](above, below)
        if below.is_constant:
            return self._mul(above, 1 / below, exact)
        if below.depth == 0 < above.depth:  # The reciprocal of a parameter leaves the time loop.
            return above * (1 / below)
        is_sigmoid = below.op == "add" and below.args[1].equals(1)
        # e / (1 + e) must not exceed 1.
        if is_sigmoid and below.args[0] in self._exponents and above not in self.grown:
            argument = _roughly(self._exponents[below.args[0]], OCTAVES)
            return above * elementary.falling_logistic2(argument)
        return above / below

    def _pow(self, x: Node, y: Node, exact: bool) -> Node:
        y = y.astype(x.dtype)
        for n in range(0 if exact else -_MAX_MULTIPLIED_POWER, _MAX_MULTIPLIED_POWER + 1):
            if y.equals(n):
                return integer_power(1 / x if n < 0 else x, abs(n))
        if (inner := self._exponents.get(x)) is not None:  # 0 times infinity is 0 here.
            return self._exp(where(inner.same(0) | y.same(0), 0, inner * y), exact)
        return from_c("pow", x, y) if exact and x.graph.has_libm else OPERATIONS["pow"](x, y)


def _scaled(x: Node, factor: float) -> Node:
    """The product, with the factor merged into one that x has already."""
    if x.op == "neg":
        return _scaled(x.args[0], -factor)
    if x.op == "mul" and x.args[1].is_constant:
        merged = x.like(float(x.args[1].detail) * float(factor))
        if np.finfo(x.dtype).tiny <= abs(merged.detail) < np.inf:
            return x.args[0] * merged
    return x * factor


def _regrouped(product: Node) -> Node:
    """(x p) h as x (p h), if the loop changes neither p nor the step's length h.

    Parameters alone are not merged, since their product might overflow where the model's does not.
    """
    inner, outer = sorted(product.args, key=lambda node: -node.depth)
    if inner.op == "mul":
        x, factor = sorted(inner.args, key=lambda node: -node.depth)
        if 0 < max(factor.depth, outer.depth) < x.depth:
            return x * (factor * outer)
    return product


def _exponent(x: Node, factor: float) -> Node:
    """The product, as an exponential's argument: a parameter in it joins the constant factors."""
    product = _scaled(x, factor)
    if product.op != "mul" or not product.args[1].is_constant or product.args[0].op != "mul":
        return product
    term, parameter = sorted(product.args[0].args, key=lambda node: -node.depth)
    term = _scaled(term, product.args[1].detail)
    if parameter.depth or not term.depth or term.op != "mul" or not term.args[1].is_constant:
        return product
    most, slope = float(np.finfo(x.dtype).max), parameter * term.args[1]
    kept = where(abs(parameter) > most, slope, at_most(most, at_least(-most, slope)))
    return term.args[0] * kept


def _roughly(x: Node, factor: float) -> Node:
    """The same, with (v - c) k as one operation, where a few roundings of 1 do no harm."""
    product = _exponent(x, factor)
    if product.op == "mul" and product.args[1].is_constant:
        term, slope = product.args
        if term.op in ("add", "sub") and term.args[1].is_constant:
            offset = float(term.args[1].detail) * float(slope.detail)
            if abs(offset) <= _MAX_OFFSET:
                return term.args[0].call("fma", slope, offset if term.op == "add" else -offset)
    return product


def _reinterpreted(x: Node, dtype: np.dtype) -> Node:
    if dtype.itemsize != x.dtype.itemsize:
        raise Unsupported("the kernel cannot split or join the bits of numbers")
    return x.view(dtype)
