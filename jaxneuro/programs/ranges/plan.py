"""Finding the stretches of a program in which a derivative can be lost.

Such a stretch begins at an exponential or a power, goes on through arithmetic, and ends where an
extreme value becomes a moderate one again: in a divisor, a root, a logarithm, a branch that is not
taken, or a function that levels off.
"""

import collections
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np

from ..flat import Flat, Operation
from ..tracing import array_type, has_tracer

TAILS = {
    "exp": (1, 1),
    "cosh": (-1, 1),
    "sinh": (-1, 1),
    "expm1": (0, 1),
    "logistic": (1, 0),
    "softplus": (1, 0),
}
"""See `wide.exponential`."""
FIXED_POWERS = {"square": 2.0, "sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3}
POWERS = {"pow", "integer_pow", *FIXED_POWERS}
LEVELLING = {"exp", "expm1", "logistic", "softplus", "tanh", "erf", "erfc", "atan"}
CHOICES = {"select_n", "max", "min"}
MOVES = {
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "rev", "copy", "gather"),
    *("dynamic_slice", "concatenate", "stack", "convert_element_type", "stop_gradient", "select_n"),
}
WHOLE = "whole"
"""The kind of operation that makes a real of a flag or an integer."""
_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "neg", "abs", "reduce_sum"}
_CARRYING = _ARITHMETIC | POWERS | CHOICES | MOVES
_LOW_POWER = 4

# How much is asked of a value. For a root, it also matters just how it comes to be zero.
_NOTHING, _RANGE, _ROOT, _NEVER = range(4)


def kind_of(operation: Operation) -> str:
    """Its name, or as a rule "" unless it takes reals of one precision to one array of them."""
    equation = operation.equation
    given, taken = (
        [getattr(atom.aval, "dtype", np.dtype(bool)) for atom in atoms]
        for atoms in (equation.outvars, equation.invars)
    )
    if len(given) != 1 or given[0] not in (np.float32, np.float64):
        return ""
    if any(each != given[0] and jnp.issubdtype(each, jnp.inexact) for each in taken):
        return ""
    if given[0] not in taken:
        return WHOLE if operation.name == "convert_element_type" else ""
    if abs(equation.params.get("fill_value") or 0) > 0:  # It would fill the scales too.
        return ""
    return equation.params["name"] if operation.name == "jit" else operation.name


def is_real(operation: Operation, place: int) -> bool:
    equation = operation.equation
    return array_type(equation.invars[place]).dtype == array_type(equation.outvars[0]).dtype


class Plan:
    """For one result of a program. `moving` are the values that depend on the state."""

    def __init__(self, flat: Flat, result: int, moving: set[int]) -> None:
        self.flat, self.result, self._moving = flat, result, moving
        self.operations = [*flat.needed_for(result)][::-1]
        self._makers = {number: each for each in self.operations for number in each.outputs}
        self.wide: set[int] = set()
        """The results of the operations to be done on wide numbers."""
        self.rooted: set[int] = set()
        """Those of them that a root is taken of."""
        self._find(self._least_demands())

    def constant(self, number: int) -> float | None:
        """The one number that fills a value, if that is known."""
        if (maker := self._makers.get(number)) is not None:
            is_copy = maker.name in ("broadcast_in_dim", "convert_element_type")
            return self.constant(maker.inputs[0]) if is_copy else None
        value = self.flat.constants.get(number)
        if value is None or has_tracer(value) or np.size(value) != 1 or np.iscomplexobj(value):
            return None
        return float(np.ravel(value)[0])

    def sigmoid(self, operation: Operation) -> tuple[int, float, float] | None:
        """x, c and s, if it is c (1 + s tanh(x)) with s = ±1, which cancels in one tail."""
        if operation.name not in ("add", "sub"):
            return None
        signs = 1, 1 if operation.name == "add" else -1
        for place in (0, 1):
            offset, factor = self.constant(operation.inputs[place]), 1.0
            maker = self._makers.get(operation.inputs[1 - place])
            if offset and maker is not None and maker.name == "mul":
                first, second = sorted(maker.inputs, key=lambda x: self.constant(x) is None)
                factor, maker = self.constant(first) or 0.0, self._makers.get(second)
            if offset and abs(offset) == abs(factor) and maker is not None and maker.name == "tanh":
                return maker.inputs[0], signs[place] * offset, signs[1] * factor / offset
        return None

    def _least_demands(self) -> dict[int, int]:
        """For each value, the least that must be asked of it for it to be worth widening."""
        least: dict[int, int] = collections.defaultdict(lambda: _NEVER)
        for each in self.operations:
            kind, found = kind_of(each), _NEVER
            if kind in _CARRYING:
                found = min(least[number] for number in each.inputs)
            if kind in TAILS or kind == "pow" or _is_steep(kind, each):
                found = _RANGE
            elif kind in CHOICES and 0 in map(self.constant, each.inputs):
                found = min(found, _ROOT)
            elif kind == WHOLE or (kind and self.sigmoid(each)):
                found = _ROOT
            least.update(dict.fromkeys(each.outputs, found))
        return least

    def _find(self, least: dict[int, int]) -> None:
        asked: dict[int, int] = collections.defaultdict(int)

        def ask(numbers: Iterable[int], demand: int) -> bool:
            met = [number for number in numbers if least[number] <= demand]
            asked.update({number: max(asked[number], demand) for number in met})
            return bool(met)

        for each in reversed(self.operations):
            kind, inputs, result = kind_of(each), each.inputs, each.outputs[0]
            demand, is_end = asked[result], False
            if kind == "div":
                is_end = least[inputs[1]] == _RANGE or inputs[1] in self._moving
                demand = max(demand, _RANGE * (least[inputs[1]] == _RANGE))
            elif kind == "integer_pow" and each.equation.params["y"] < 0:
                is_end = ask(inputs, _RANGE) or inputs[0] in self._moving
            elif kind in POWERS - {"integer_pow", "square"}:
                is_end = ask(inputs[:1], _ROOT)
            elif kind in CHOICES | LEVELLING | {"log", "log1p"}:
                is_end = ask(inputs, _RANGE)
            if kind in _CARRYING:
                ask(inputs[:1] if kind == "pow" else inputs, demand)
            if is_end or asked[result]:
                self.wide.add(result)
            if asked[result] == _ROOT:
                self.rooted.add(result)


def _is_steep(kind: str, operation: Operation) -> bool:
    return kind == "integer_pow" and not 0 <= operation.equation.params["y"] <= _LOW_POWER
