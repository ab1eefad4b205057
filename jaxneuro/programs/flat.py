"""A traced program as one list of operations on numbered values, with its calls opened."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jaxtyping import ArrayLike

from .tracing import Atom

SMOOTH = {"linoid", "logaddexp", "sinc", "softplus"}
"""Functions whose branches are known to join smoothly."""
STEADIED = "steadied"
"""The name of the call that holds a program with the derivatives of `steadying`."""


@dataclasses.dataclass(frozen=True)
class Operation:
    equation: JaxprEqn
    inputs: list[int]
    outputs: list[int]
    is_continuous: bool
    """Whether it is part of a function that is known not to jump."""

    @property
    def name(self) -> str:
        return self.equation.primitive.name


class Flat:
    """The arguments have the first numbers."""

    def __init__(self, program: ClosedJaxpr) -> None:
        count = len(program.jaxpr.invars)
        self._numbers: Iterator[int] = itertools.count(count)
        self.constants: dict[int, ArrayLike] = {}
        self.operations: list[Operation] = []
        self.results = self._flatten(program, range(count))

    def reached_from(self, numbers: Iterable[int]) -> set[int]:
        reached = set(numbers)
        for operation in self.operations:
            if reached.intersection(operation.inputs):
                reached.update(operation.outputs)
        return reached

    def needed_for(self, result: int) -> Iterator[Operation]:
        """The last one first."""
        used = {result}
        for operation in reversed(self.operations):
            if used.intersection(operation.outputs):
                used.update(operation.inputs)
                yield operation

    def _flatten(
        self, program: ClosedJaxpr, inputs: Sequence[int], joins: bool = False
    ) -> list[int]:
        def constant(value: ArrayLike) -> int:
            self.constants[number := next(self._numbers)] = value
            return number

        def read(atom: Atom) -> int:
            return constant(atom.val) if isinstance(atom, Literal) else numbers[atom]

        numbers = dict(zip(program.jaxpr.invars, inputs, strict=True))
        numbers.update(zip(program.jaxpr.constvars, map(constant, program.consts), strict=True))
        for equation in program.jaxpr.eqns:
            operands = [read(atom) for atom in equation.invars]
            if (inner := _inner_program(equation)) is not None:
                outputs = self._flatten(
                    inner, operands, joins or equation.params.get("name") == "_interp"
                )
            else:
                outputs = [next(self._numbers) for _ in equation.outvars]
                self.operations.append(Operation(equation, operands, outputs, joins))
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return [read(atom) for atom in program.jaxpr.outvars]


def _inner_program(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The body of a call. Of custom derivatives, only ReLU's and our own are opened."""
    if equation.primitive.name == "jit" and equation.params["name"] not in SMOOTH:
        return equation.params["jaxpr"]
    if equation.primitive.name == "custom_jvp_call":
        body = equation.params["call_jaxpr"]
        names = [inner.params.get("name") for inner in body.jaxpr.eqns]
        if names in (["relu"], ["relu6"]) or STEADIED in names:
            return body
    return None
