"""Elementwise operations on a tile, in the quickest form that keeps JAX's results."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Primitive, primitives
from jaxtyping import Array

from ..tracing import Shape, apply_equation
from .elementary import EXPONENTIALS, REPLACEMENTS, SLOW_IN_FLOAT32, exp, falling_logistic
from .values import Elements, Form, Value, derived, spread

_FLOATS = (np.float32, np.float64)
# Enough to work out indices and identity matrices while tracing.
_ON_CONSTANTS: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "lt": np.less,
    "eq": np.equal,
}
# The C library's results are exact where they can be, and ours are a rounding or two away.
_EXACT_IN_C = frozenset({"log", "pow"})
_GROWING = frozenset({"cosh", "exp", "exp2", "expm1", "pow", "sinh"})
_MAX_MULTIPLIED_POWER = 8


class Arithmetic:
    """With `exact`, an operation leads to an edge (see `edges.py`), and gains no rounding."""

    def __init__(self, lanes: int, on_cpu: bool) -> None:
        self._lanes, self._on_cpu = lanes, on_cpu
        self._vanished: dict[tuple[Value | None, ...], Value | None] = {}

    def scalar(
        self, equation: JaxprEqn, dtype: np.dtype, exact: bool, values: list[Value]
    ) -> Value:
        """One element of a result, worked out at once if its operands are constants."""
        name = equation.primitive.name
        if name == "select_n" and values[0].is_constant:
            return values[1 + int(np.clip(int(values[0].data), 0, len(values) - 2))]
        if name == "convert_element_type" and values[0].is_constant:
            return Value(_converted(values[0].data, dtype))
        if name in _ON_CONSTANTS and all(value.is_constant for value in values):
            with np.errstate(all="ignore"):
                return Value(np.array(_ON_CONSTANTS[name](*(v.data for v in values)), dtype))
        if all(value.data.dtype == dtype for value in values):
            if name == "mul":
                return self._product(*values)
            if name in ("add", "add_any"):
                return self.sum(values)
            if name == "convert_element_type":
                return values[0]
        return self.elementwise(equation, values, (), exact)

    def fold(self, primitive: Primitive, terms: Sequence[Value] | Elements) -> Value:
        if primitive is primitives.add_p:
            terms = [term for term in terms if not term.equals(0)] or terms[:1]

        def combine(*pair: Value) -> Value:
            return _with_form(primitive.name, pair, self._lift(primitive.bind, pair, ()))

        return functools.reduce(combine, terms)

    def sum(self, terms: Sequence[Value]) -> Value:
        return self.fold(primitives.add_p, terms)

    def dot(self, left: Elements, right: Elements) -> Value:
        """The scalar product of two vectors of elements."""
        pairs = [(b, a) if b.equals(0) else (a, b) for a, b in zip(left, right, strict=True)]
        terms = [self._product(a, b) for a, b in pairs if not a.equals(0)]
        zeros = self._times_zero(tuple(b if a.equals(0) else None for a, b in pairs))
        return self.sum(terms if zeros is None else [*terms, zeros])

    def _times_zero(self, factors: tuple[Value | None, ...]) -> Value | None:
        """The sum of 0 x, which is NaN if an x is not finite. A matrix's rows share its halves."""
        if factors not in self._vanished:
            half, only = len(factors) // 2, factors[0]
            if half:
                halves = map(self._times_zero, (factors[:half], factors[half:]))
                parts = [part for part in halves if part is not None]
            else:
                parts = [self._product(Value(np.zeros((), only.data.dtype)), only)] if only else []
            self._vanished[factors] = self.sum(parts) if parts else None
        return self._vanished[factors]

    def _product(self, a: Value, b: Value) -> Value:
        if a.is_constant and b.is_constant:
            with np.errstate(all="ignore"):
                return Value(np.asarray(a.data * b.data))
        for factor, other in ((a, b), (b, a)):
            if other.equals(1) and factor.data.dtype.kind != "c":
                return factor
        return self._merged("mul", [a, b], ()) or self._lift(lax.mul, [a, b], ())

    def elementwise(
        self, equation: JaxprEqn, values: list[Value], shape: Shape, exact: bool
    ) -> Value:
        name, dtype = equation.primitive.name, values[0].data.dtype
        result = None
        if dtype in _FLOATS:
            if name == "pow":
                result = self._multiplied_out(*values, shape=shape, exact=exact)
            result = result or self._merged(name, values, shape)
            if name == "div" and not exact:
                result = result or self._quotient(*values, shape=shape)
            # XLA may cancel a logarithm against a power, which then cannot overflow.
            cancels = name == "log" and values[0].argument_of("pow")
            if name in REPLACEMENTS and not (cancels or (exact and name in _EXACT_IN_C)):
                result = result or self._replaced(name, values, shape, exact)
        result = result or self._lift(functools.partial(apply_equation, equation), values, shape)
        return _with_form(name, values, result)

    def _merged(self, name: str, values: list[Value], shape: Shape) -> Value | None:
        """Exponentials combined by their arguments, as XLA may do, so that no part overflows."""
        first, last = values[0].argument_of("exp"), values[-1].argument_of("exp")
        if first is None or first.data.dtype not in _FLOATS or (name == "mul" and first is last):
            return None
        if name == "log":
            return first
        if name == "pow":
            return self._exp(self._lift(_exponent_of_power, [first, values[1]], shape))
        if name in ("mul", "div") and last is not None:
            return self._exp(
                self._lift(lax.add if name == "mul" else lax.sub, [first, last], shape)
            )
        return None

    def _exp(self, x: Value) -> Value:
        function = exp if self._on_cpu and x.has_lanes else lax.exp
        return _with_form("exp", [x], derived(function(x.data), [x]))

    def _multiplied_out(self, x: Value, y: Value, shape: Shape, exact: bool) -> Value | None:
        """m**3.0 would call the C library, lane by lane."""
        for n in range(0 if exact else -_MAX_MULTIPLIED_POWER, _MAX_MULTIPLIED_POWER + 1):
            if y.equals(n):
                return self._lift(lambda x, n=n: (1 / x if n < 0 else x) ** abs(n), [x], shape)
        return None

    def _quotient(self, above: Value, below: Value, shape: Shape) -> Value | None:
        if above.from_state and below.fixed and not below.is_constant:
            # The reciprocal of a parameter moves out of the time loop.
            factor = self._lift(lambda x: 1 / x, [below], below.shape)
        elif (argument := below.argument_of("1 + exp")) and argument.has_lanes and self._on_cpu:
            if above.from_exponential:  # e / (1 + e) must not exceed 1.
                return None
            factor = derived(falling_logistic(argument.data), [argument])
        else:
            return None
        return self._lift(lax.mul, [above, factor], shape)

    def _replaced(self, name: str, values: list[Value], shape: Shape, exact: bool) -> Value | None:
        """An elementary function in its vectorised form, if it has one in this precision."""
        if not self._on_cpu or not any(value.has_lanes for value in values):
            return None
        dtype, function = values[0].data.dtype, REPLACEMENTS[name]
        if name == "logistic" and exact:
            return self._lift(lambda x: 1 / (1 + exp(-x)), values, shape)
        working = dtype if name in EXPONENTIALS else np.float64
        can_widen = name in SLOW_IN_FLOAT32 and jax.dtypes.canonicalize_dtype(float) == np.float64
        if working != dtype and not can_widen:
            return None

        def in_working_precision(*arguments: Array) -> Array:
            # An exponent may be an integer.
            return function(*(x.astype(dtype).astype(working) for x in arguments)).astype(dtype)

        return self._lift(in_working_precision, values, shape)

    def _lift(self, function: Callable[..., Array], values: Sequence[Value], shape: Shape) -> Value:
        lanes = self._lanes if any(value.has_lanes for value in values) else None
        return derived(function(*(spread(value, shape, lanes) for value in values)), values)


def _converted(number: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if number.dtype.kind == "f" and np.issubdtype(dtype, np.integer):  # XLA saturates; NumPy wraps.
        limits, value = np.iinfo(dtype), 0 if np.isnan(number) else number.item()
        return np.array(int(min(max(value, limits.min), limits.max)), dtype)
    with np.errstate(all="ignore"):
        return np.array(number, dtype)


def _exponent_of_power(x: Array, y: Array) -> Array:
    return jnp.where((x == 0) | (y == 0), 0, x * y.astype(x.dtype))  # Even if the other is inf.


def _with_form(name: str, operands: Sequence[Value], result: Value) -> Value:
    if name in _GROWING:
        result = dataclasses.replace(result, from_exponential=True)
    if name in ("exp", "pow") and result.form is None:  # A power of an exponential is one.
        return dataclasses.replace(result, form=Form(name, operands[0]))
    if name == "add":
        for term, other in (operands, operands[::-1]):
            argument = term.argument_of("exp")
            if argument and other.equals(1) and argument.shape == result.shape:
                return dataclasses.replace(result, form=Form("1 + exp", argument))
    return result
