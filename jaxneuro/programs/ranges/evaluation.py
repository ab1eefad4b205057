"""Evaluating a program with wide numbers where its plan says so."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..flat import Operation
from ..tracing import apply_equation, array_type
from . import wide
from .plan import FIXED_POWERS, LEVELLING, MOVES, POWERS, TAILS, WHOLE, Plan, is_real, kind_of
from .wide import Wide


def evaluate(plan: Plan, arguments: Sequence[Array]) -> Array:
    return _Evaluation(plan, arguments).run()


class _Evaluation:
    def __init__(self, plan: Plan, arguments: Sequence[Array]) -> None:
        self._plan, self._wide = plan, dict[int, Wide]()
        self._plain: dict[int, Any] = plan.flat.constants | dict(enumerate(arguments))

    def run(self) -> Array:
        for each in self._plan.operations:
            if each.outputs[0] in self._plan.wide:
                self._wide[each.outputs[0]] = self._widely(each)
            else:
                found = apply_equation(each.equation, *map(self._narrow, each.inputs))
                found = found if each.equation.primitive.multiple_results else [found]
                self._plain.update(zip(each.outputs, found, strict=True))
        return self._narrow(self._plan.result)

    def _narrow(self, number: int) -> Array:
        if number not in self._plain:
            self._plain[number] = self._wide[number].narrow()
        return self._plain[number]

    def _operand(self, operation: Operation, place: int) -> Wide:
        if (number := operation.inputs[place]) in self._wide:
            return self._wide[number]
        dtype = array_type(operation.equation.invars[place]).dtype
        value = jnp.asarray(self._plain[number], dtype)
        is_zero = operation.outputs[0] in self._plan.rooted and self._plan.constant(number) == 0
        return Wide.zero(value) if is_zero else Wide(value)

    def _widely(self, operation: Operation) -> Wide:
        kind, equation = kind_of(operation), operation.equation
        places = [place for place in range(len(operation.inputs)) if is_real(operation, place)]

        def own(*values: Array) -> Array:
            """The operation itself, with these for its first real operands."""
            given = dict(zip(places, values, strict=False))
            numbered = enumerate(operation.inputs)
            operands = (given[at] if at in given else self._narrow(n) for at, n in numbered)
            found = apply_equation(equation, *operands)
            return found[0] if equation.primitive.multiple_results else found

        if operation.outputs[0] in self._plan.rooted and (found := self._plan.sigmoid(operation)):
            number, height, sign = found
            half = wide.exponential(lax.logistic, 2 * sign * self._narrow(number), (1, 0))
            shape = array_type(equation.outvars[0]).shape
            return Wide(jnp.broadcast_to(2 * height * half.mantissa, shape), half.scale)
        if kind == WHOLE:
            choose = functools.partial(jnp.where, (value := own()) == 0)
            return wide.moved(choose, [Wide.zero(value), Wide(value)])
        first, *others = operands = [self._operand(operation, place) for place in places]
        if kind in TAILS or kind in LEVELLING:
            is_capped = kind in LEVELLING and first.scale is not None
            x = wide.saturated(first) if is_capped else first.narrow()
            return wide.exponential(own, x, TAILS[kind]) if kind in TAILS else Wide(own(x))
        if kind in POWERS:
            return wide.raised(own, first, self._power(operation, first.mantissa))
        if kind in MOVES:
            return wide.moved(own, operands)
        match kind:
            case "add" | "add_any" | "sub":
                return wide.added(first, others[0], jnp.subtract if kind == "sub" else jnp.add)
            case "mul":
                return wide.multiplied(first, others[0])
            case "div":
                return wide.divided(first, others[0])
            case "reduce_sum":
                return wide.summed(first, equation.params["axes"])
            case "max" | "min":
                gap = lax.stop_gradient(wide.added(first, others[0], jnp.subtract).mantissa)
                a, b = (lax.stop_gradient(each.mantissa) for each in operands)
                is_first = jnp.where(jnp.isnan(gap), a > b, gap > 0) == (kind == "max")
                return wide.moved(functools.partial(jnp.where, is_first), operands)
            case "log":
                return Wide(wide.logarithm(first))
            case "log1p":
                return Wide(wide.logarithm_of_one_plus(first))
            case _:  # neg and abs
                return Wide(own(first.mantissa), first.scale)

    def _power(self, operation: Operation, base: Array) -> Array | float:
        if operation.name == "integer_pow":
            return float(operation.equation.params["y"])
        if operation.name in FIXED_POWERS:
            return FIXED_POWERS[operation.name]
        known = self._plan.constant(operation.inputs[1])
        return (
            jnp.asarray(self._narrow(operation.inputs[1]), base.dtype) if known is None else known
        )
