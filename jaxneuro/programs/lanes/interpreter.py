"""Runs a member's jaxpr for a tile, keeping the members on the last axis throughout.

Small states are also unrolled into scalars. Indexing, stacking and `.at[].set` then cost nothing,
and a sparse matrix's zeros cost little.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var
from jaxtyping import ArrayLike

from ..compiling import once
from ..tracing import Atom, apply_equation, array_type
from .arithmetic import Arithmetic
from .edges import before_edges
from .kinds import CALLS, ELEMENTWISE, REDUCTIONS, SELECTIONS
from .moves import ON_ELEMENTS, WITH_LANES
from .values import Elements, Operand, Value, as_elements, as_whole, derived, spread

_MAX_UNROLLED_ELEMENTS = 256


def _constant(value: ArrayLike, atom: Atom) -> Value:
    if isinstance(value, jax.Array):
        return Value(value)
    return Value(np.array(value, array_type(atom).dtype))


class Interpreter:
    """Evaluates jaxprs for `lanes` members."""

    def __init__(self, lanes: int, unroll: bool, on_cpu: bool) -> None:
        self._lanes, self._unroll, self._on_cpu = lanes, unroll, on_cpu
        self._arithmetic = Arithmetic(lanes, on_cpu)

    def run(
        self, jaxpr: Jaxpr, constants: Sequence[ArrayLike], inputs: Sequence[Value]
    ) -> list[jax.Array]:
        """The program's outputs, each with a last axis of members."""
        results = self._call(jaxpr, constants, inputs, [False] * len(jaxpr.outvars))
        outputs = [self._whole(result) for result in results]
        return [jnp.asarray(spread(output, output.shape, self._lanes)) for output in outputs]

    def _whole(self, operand: Operand) -> Value:
        return as_whole(operand, self._lanes)

    def _call(
        self,
        jaxpr: Jaxpr,
        constants: Sequence[ArrayLike],
        inputs: Sequence[Operand],
        at_edges: list[bool],
    ) -> list[Operand]:
        delicate = before_edges(jaxpr, at_edges)
        known: dict[Var, Operand] = dict(zip(jaxpr.invars, inputs, strict=True))
        for name, value in zip(jaxpr.constvars, constants, strict=True):
            known[name] = _constant(value, name)

        def read(atom: Atom) -> Operand:
            return _constant(atom.val, atom) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            operands = [read(atom) for atom in equation.invars]
            flags = [name in delicate for name in equation.outvars]
            if (inner := CALLS.get(equation.primitive.name)) is not None:
                called = equation.params[inner]
                results = self._call(called.jaxpr, called.consts, operands, flags)
            else:
                results = self._apply(equation, operands, any(flags))
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, equation: JaxprEqn, operands: list[Operand], exact: bool) -> list[Operand]:
        name = equation.primitive.name
        if name == "optimization_barrier":
            return [self._kept(operand) for operand in operands]
        avals = [array_type(atom) for atom in (*equation.invars, *equation.outvars)]
        is_small = all(math.prod(aval.shape) <= _MAX_UNROLLED_ELEMENTS for aval in avals)
        if len(equation.outvars) == 1 and 0 in avals[-1].shape:
            return [Value(np.zeros(avals[-1].shape, avals[-1].dtype))]
        is_small &= name == "concatenate" or not any(0 in aval.shape for aval in avals)
        if self._unroll and is_small and equation.outvars:
            unrolled = self._on_elements(equation, operands, avals[-1], exact)
            if unrolled is not None:
                return [*unrolled] if isinstance(unrolled, list) else [unrolled]
        values = [self._whole(operand) for operand in operands]
        if name in ELEMENTWISE:
            return [self._arithmetic.elementwise(equation, values, avals[-1].shape, exact)]
        return self._on_whole(equation, values)

    def _kept(self, operand: Operand) -> Value:
        value = self._whole(operand)
        return derived(once(value.data), [value]) if self._on_cpu else value

    def _on_whole(self, equation: JaxprEqn, values: list[Value]) -> list[Operand]:
        bind, arrays = functools.partial(apply_equation, equation), [v.data for v in values]
        if any(value.has_lanes for value in values):
            if equation.primitive.name in WITH_LANES:
                bind = functools.partial(WITH_LANES[equation.primitive.name], **equation.params)
                arrays = [spread(value, value.shape, self._lanes) for value in values]
            else:
                bind = jax.vmap(bind, [-1 if value.has_lanes else None for value in values], -1)
        result = bind(*arrays)
        results = result if equation.primitive.multiple_results else [result]
        return [derived(data, values) for data in results]

    def _on_elements(
        self, equation: JaxprEqn, operands: list[Operand], out: ShapedArray, exact: bool
    ) -> Operand | list[Elements] | None:
        """The result as elements, or None for an operation that is not unrolled."""
        name, params = equation.primitive.name, equation.params
        if name == "iota":
            return Value(np.indices(out.shape, out.dtype)[params["dimension"]])
        if name in ON_ELEMENTS:
            return ON_ELEMENTS[name](*map(as_elements, operands), **params)
        if name in ELEMENTWISE:
            columns = np.broadcast_arrays(*map(as_elements, operands))
            scalar = functools.partial(self._arithmetic.scalar, equation, out.dtype, exact)
            return _tabulate(out, lambda at: scalar([column[at] for column in columns]))
        if name in REDUCTIONS:
            terms = np.moveaxis(
                as_elements(operands[0]), params["axes"], range(len(params["axes"]))
            )
            terms = terms.reshape(-1, *out.shape)
            fold = functools.partial(self._arithmetic.fold, REDUCTIONS[name])
            return _tabulate(out, lambda at: fold(terms[(..., *at)]))
        if name == "dot_general" and np.issubdtype(out.dtype, np.number):
            return self._dot(equation, operands, out)
        if name in SELECTIONS and np.issubdtype(out.dtype, np.floating):
            return self._select(equation, operands, out)
        return None

    def _dot(
        self, equation: JaxprEqn, operands: list[Operand], out: ShapedArray
    ) -> Elements | None:
        contracted, batch = equation.params["dimension_numbers"]
        avals = [array_type(atom) for atom in equation.invars]
        if batch[0] or len(contracted[0]) != 1 or any(a.dtype != out.dtype for a in avals):
            return None
        left, right = (
            np.moveaxis(as_elements(operand), axes[0], -1)
            for operand, axes in zip(operands, contracted, strict=True)
        )

        def entry(at: tuple[int, ...]) -> Value:
            return self._arithmetic.dot(left[at[: left.ndim - 1]], right[at[left.ndim - 1 :]])

        return _tabulate(out, entry)

    def _select(
        self, equation: JaxprEqn, operands: list[Operand], out: ShapedArray
    ) -> Elements | None:
        """Find where each element goes, by applying the operation to unit vectors."""
        if equation.primitive.name == "scatter" and equation.params["update_jaxpr"] is not None:
            return None  # `.at[].apply` computes, and a unit vector would not show it.
        moved = SELECTIONS[equation.primitive.name]
        indices = {i: self._whole(x) for i, x in enumerate(operands) if i not in moved}
        if not all(index.is_constant for index in indices.values()):
            return None
        parts = [as_elements(operands[position]) for position in moved]
        sources = np.concatenate([part.ravel() for part in parts])

        def image(unit: jax.Array) -> jax.Array:
            pieces = iter(jnp.split(unit, np.cumsum([part.size for part in parts])[:-1]))
            arguments = [
                indices[i].data if i in indices else next(pieces).reshape(operand.shape)
                for i, operand in enumerate(operands)
            ]
            return apply_equation(equation, *arguments)

        units = np.eye(len(sources) + 1, len(sources), dtype=out.dtype)
        compiled = jax.jit(jax.vmap(image, out_axes=-1))
        with jax.core.eval_context():
            images = np.asarray(compiled(units))
        weights, of_zeros = images[..., :-1], images[..., -1]
        if of_zeros.any() or not np.isin(weights, (0, 1)).all():  # It filled in for a bad index.
            return None
        zero = Value(np.zeros((), out.dtype))
        return _tabulate(out, lambda at: self._arithmetic.sum([zero, *sources[weights[at] == 1]]))


def _tabulate(out: ShapedArray, entry: Callable[[tuple[int, ...]], Value]) -> Elements:
    elements = np.empty(out.shape, object)
    for index in np.ndindex(out.shape):
        elements[index] = entry(index)
    return elements
