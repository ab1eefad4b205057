"""Finding where a function jumps or has a kink, and evaluating it on a chosen side.

A switch is a comparison, `sign`, `abs`, `max` or `min` of something that depends on the function's
arguments. Its level passes through zero where it flips. Held on one side, the function is smooth.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .flat import SMOOTH, Flat, Operation
from .ranges.plan import Plan
from .ranges.steadying import steadied
from .tracing import apply_equation, array_type

_COMPARISONS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}
_JUMPS = {*_COMPARISONS, "sign"}
_STAIRS = {"floor", "ceil", "round", "rem"}
_KINKS = {"abs", "max", "min"}
_HUGE = 1e300


class Switched:
    """A function of arrays that gives one array, traced at arguments like `examples`.

    A side is +1 where the level is positive and -1 where it is negative. Holding 0 frees a switch.
    With `nested`, a switch that only feeds another's comparison counts too.
    """

    def __init__(
        self, function: Callable[..., Array], *examples: ArrayLike, nested: bool = False
    ) -> None:
        self._flat = flat = Flat(jax.make_jaxpr(function)(*examples))
        self._operations, [self._result] = flat.operations, flat.results
        self._varying = self._flat.reached_from(range(len(examples)))
        self._places = self._find_switches(nested)
        self.count = sum(place.stop - place.start for place in self._places.values())

    @property
    def varies(self) -> bool:
        """Whether the result depends on the arguments at all."""
        return self._result in self._varying

    @property
    def is_jump(self) -> Bool[np.ndarray, " switches"]:
        """Which switches are comparisons or signs. The others are kinks."""
        flags = np.zeros(self.count, bool)
        for index, place in self._places.items():
            flags[place] = self._operations[index].name in _JUMPS
        return flags

    def varies_with(self, arguments: Iterable[int]) -> bool:
        """Whether the result depends on any of the numbered arguments."""
        return self._result in self._flat.reached_from(arguments)

    def jumps_with(self, *groups: Iterable[int]) -> bool:
        """Whether some comparison or rounding depends on an argument of each group, by number."""
        return self._any_depends(self._switches(_JUMPS), groups) or self.rounds_with(*groups)

    def rounds_with(self, *groups: Iterable[int]) -> bool:
        """The same for those jumps alone that have no one level, such as a table's index."""
        return self._any_depends(
            [*filter(_hides_jumps, self._flat.needed_for(self._result))], groups
        )

    def bends_with(self, *groups: Iterable[int]) -> bool:
        """The same for kinks."""
        return self._any_depends(self._switches(_KINKS), groups)

    def _switches(self, names: set[str]) -> list[Operation]:
        return [self._operations[i] for i in self._places if self._operations[i].name in names]

    def _any_depends(self, operations: list[Operation], groups: Iterable[Iterable[int]]) -> bool:
        reached = [self._flat.reached_from(group) for group in groups]
        return any(all(r.intersection(each.inputs) for r in reached) for each in operations)

    def __call__(
        self, sides: Int[Array, " switches"], *arguments: ArrayLike, exact: bool = False
    ) -> Array:
        """`exact` is that of `steadied`."""

        def held(*arguments: ArrayLike) -> Array:
            return self._evaluate(arguments, functools.partial(self._held, sides))

        return steadied(held, *arguments, exact=exact) if self._is_steep else held(*arguments)

    @functools.cached_property
    def _is_steep(self) -> bool:
        return bool(Plan(self._flat, self._result, self._varying).wide)

    def _held(self, sides: Array, index: int, operands: list[Array], free: Array) -> Array:
        side = sides[self._places[index]].reshape(free.shape)
        return jnp.where(side == 0, free, _on_side(self._operations[index].name, side, operands))

    def levels(
        self, *arguments: ArrayLike, held: Array | None = None
    ) -> tuple[Float[Array, " switches"], Int[Array, " switches"]]:
        """Each switch's level, and the side that it takes, if those before it are `held`."""
        find = functools.partial(self._levels, held)
        return steadied(find, *arguments) if self.count and self._is_steep else find(*arguments)

    def _levels(self, held: Array | None, *arguments: ArrayLike) -> tuple[Array, Array]:
        levels, sides = [jnp.zeros(0)], [jnp.zeros(0, jnp.int8)]

        def note(index: int, operands: list[Array], free: Array) -> Array:
            name = self._operations[index].name
            level = operands[0] - operands[1] if len(operands) == 2 else operands[0]
            above = free == (_COMPARISONS[name] > 0) if name in _COMPARISONS else level >= 0
            levels.append(jnp.clip(level, -_HUGE, _HUGE).ravel())
            sides.append(jnp.where(above, 1, -1).astype(jnp.int8).ravel())
            return free if held is None else self._held(held, index, operands, free)

        if self.count:
            self._evaluate(arguments, note)
        return jnp.concatenate(levels), jnp.concatenate(sides)

    def _evaluate(self, arguments: Sequence[ArrayLike], at_switch: Callable[..., Array]) -> Array:
        known = self._flat.constants | dict(enumerate(arguments))
        for index, operation in enumerate(self._operations):
            operands = [known[number] for number in operation.inputs]
            result = apply_equation(operation.equation, *operands)
            if index in self._places:
                result = at_switch(index, operands, result)
            results = result if operation.equation.primitive.multiple_results else [result]
            known.update(zip(operation.outputs, results, strict=True))
        return jnp.asarray(known[self._result])

    def _find_switches(self, nested: bool) -> dict[int, slice]:
        """A kink that only feeds a comparison, as in `abs(x) < 1e-6`, is no switch of its own."""
        used, found = {self._result}, []
        for index, operation in reversed(list(enumerate(self._operations))):
            if not used.intersection(operation.outputs):
                continue
            if operation.name in _JUMPS | _KINKS and self._varying.intersection(operation.inputs):
                operand = array_type(operation.equation.invars[0])
                if jnp.issubdtype(operand.dtype, jnp.floating):
                    found.append(index)
                    if operation.name in _JUMPS and not nested:
                        continue
            used.update(operation.inputs)
        places, start = {}, 0
        for index in reversed(found):
            result = array_type(self._operations[index].equation.outvars[0])
            places[index] = slice(start, start := start + math.prod(result.shape))
        return places


def is_affine(function: Callable[..., Array], *examples: Array) -> bool:
    """Whether the traced function is surely linear in its arguments, but for a constant."""
    whole = Switched(function, *examples)
    if whole.count or whole.jumps_with(range(len(examples))) or not has_slope(function, *examples):
        return False
    ones = tuple(map(jnp.ones_like, examples))
    return not Switched(lambda *point: jax.jvp(function, point, ones)[1], *examples).varies


def has_slope(function: Callable[..., Array], *examples: Array) -> bool:
    """Whether JAX can differentiate it. A callback, for one, has no derivative."""
    try:
        jax.eval_shape(lambda *point: jax.jvp(function, point, point), *examples)
    except (ValueError, TypeError, NotImplementedError):
        return False
    return True


def _hides_jumps(operation: Operation) -> bool:
    is_known = operation.is_continuous or operation.name in _JUMPS
    return not is_known and _may_jump(operation.equation)


def _may_jump(equation: JaxprEqn) -> bool:
    """Whether it, or code that it holds, rounds or compares reals or makes integers of them."""
    name, params = equation.primitive.name, equation.params
    if name in ("scan", "while", "cond") or (name == "jit" and params["name"] not in SMOOTH):
        bodies = params.get("branches") or [params.get("jaxpr") or params["body_jaxpr"]]
        return any(_may_jump(inner) for body in bodies for inner in body.jaxpr.eqns)
    takes, gives = (
        [jnp.issubdtype(getattr(atom.aval, "dtype", int), jnp.inexact) for atom in atoms]
        for atoms in (equation.invars, equation.outvars)
    )
    # These differ at single points only.
    return (
        any(takes)
        and name not in ("eq", "ne", "is_finite")
        and (name in _STAIRS | _JUMPS or not all(gives))
    )


def _on_side(name: str, side: Array, operands: list[Array]) -> Array:
    if name in _COMPARISONS:
        return side == _COMPARISONS[name]
    if name in ("sign", "abs"):
        sign = side.astype(jnp.result_type(operands[0]))
        return sign if name == "sign" else sign * operands[0]
    return jnp.where((side > 0) == (name == "max"), *operands)
