"""Walking through a traced program, and adding each equation to the graph."""

import contextlib
import functools
from collections.abc import Generator, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from ..flags import ANY_IN_RUN, FLAGGED, RUN, flagged_by_loop
from ..tracing import ANY_IN_BATCH, Atom, array_type
from .arguments import Arguments
from .arrays import complexes, indexing, reductions
from .arrays.complexes import Complex
from .arrays.control import Control, Values
from .arrays.moves import MOVES, move
from .arrays.pieces import Array, Arrays
from .calls import SMOOTH, SPARSE, called, mark_of
from .edges import before_edges
from .scalars.algebra import ELEMENTWISE, Algebra
from .scalars.graph import INDEX, Node, Unsupported, any_lane

Value = Array | Complex
_MAX_SPARSE_UNROLLED = 1024
_MAX_SIZE = 2**26
_TYPES = frozenset(map(np.dtype, "? i1 i2 i4 i8 u1 u2 u4 u8 f4 f8 c8 c16".split()))
_TRANSPARENT = ("device_put", "sharding_constraint")


class Translator:
    def __init__(self, arrays: Arrays, arguments: Arguments) -> None:
        self._arrays, self._graph, self._arguments = arrays, arrays.graph, arguments
        self._algebra, self._control = Algebra(), Control(arrays)

    def call(
        self,
        program: ClosedJaxpr | Jaxpr,
        inputs: Sequence[Value],
        at_edges: Sequence[bool] | None = None,
    ) -> list[Any]:
        """Without `at_edges`, which says that of each result, nothing may gain a rounding."""
        jaxpr = program.jaxpr if isinstance(program, ClosedJaxpr) else program
        delicate = None if at_edges is None else before_edges(jaxpr, at_edges)
        known: dict[Var, Value] = dict(zip(jaxpr.invars, inputs, strict=True))
        for name, value in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True):
            known[name] = self._constant(value, name)

        def read(atom: Atom) -> Value:
            return self._constant(atom.val, atom) if isinstance(atom, Literal) else known[atom]

        for equation in _needed(jaxpr):
            operands = [read(atom) for atom in equation.invars]
            flags = None if delicate is None else [name in delicate for name in equation.outvars]
            results = self._equation(equation, operands, flags)
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _constant(self, value: Any, atom: Atom) -> Value:
        values = np.asarray(value, checked_type(atom).dtype)
        if values.dtype.kind == "c":
            return Complex(*map(self._arrays.constant, (np.real(values), np.imag(values))))
        return self._arrays.constant(values)

    def _equation(
        self, equation: JaxprEqn, operands: list[Any], at_edges: list[bool] | None
    ) -> Sequence[Value]:
        name, types = equation.primitive.name, [checked_type(x) for x in equation.outvars]
        if name == "jit" and equation.params["name"] == ANY_IN_BATCH:
            axes = tuple(range(len(operands[0].shape)))
            return [
                Array.of(any_lane(reductions.reduced(self._arrays, "or", operands[0], axes).only))
            ]
        if name == "jit" and equation.params["name"] == FLAGGED:
            flags = jax.ShapeDtypeStruct(operands[0].shape, bool)
            return self.call(jax.make_jaxpr(flagged_by_loop)(flags), operands)
        if name == "jit" and equation.params["name"] == ANY_IN_RUN:
            return [indexing.any_in(self._arrays, operands[0], operands[1].only, RUN)]
        if (inner := called(equation)) is not None:
            with self._marked(mark := mark_of(equation)):
                return self.call(inner, operands, [False] * len(types) if mark else at_edges)
        if name == "optimization_barrier":
            return [x if isinstance(x, Complex) else self._arrays.settled(x) for x in operands]
        if name in _TRANSPARENT:
            return operands
        if types and not any(each.size for each in types) and not equation.effects:
            return [
                self._constant(np.zeros(x.shape), v)
                for x, v in zip(types, equation.outvars, strict=True)
            ]
        exact = at_edges is None or any(at_edges)
        if any(array_type(x).dtype.kind == "c" for x in (*equation.invars, *equation.outvars)):
            return self._complex(equation, operands, types, exact)
        return self._real(equation, operands, types, exact)

    @contextlib.contextmanager
    def _marked(self, mark: str | None) -> Generator[None]:
        algebra, arrays, graph = self._algebra, self._arrays, self._graph
        outer = algebra.grown, arrays.unrolled, graph.drops_zeros
        if mark == SMOOTH:
            algebra.grown = set()
        elif mark == SPARSE:
            arrays.unrolled, graph.drops_zeros = _MAX_SPARSE_UNROLLED, True
        yield
        algebra.grown, arrays.unrolled, graph.drops_zeros = outer

    def _real(
        self, equation: JaxprEqn, operands: list[Array], types: list[ShapedArray], exact: bool
    ) -> Sequence[Array]:
        name, settings, arrays = equation.primitive.name, equation.params, self._arrays
        if not types:
            raise Unsupported(f"the kernel has no {name}")
        shape, dtype = types[0].shape, complexes.part_type(types[0].dtype)
        if name in ELEMENTWISE and settings.get("out_dtype") is None:
            function = self._algebra.operation(name, {**settings, "new_dtype": dtype}, exact)
            return [arrays.map(function, dtype, *operands)]
        if name in MOVES:
            return move(arrays, name, operands, settings, shape)
        if name in reductions.REDUCTIONS:
            how = reductions.REDUCTIONS[name]
            return [reductions.reduced(arrays, how, operands[0], tuple(settings["axes"]))]
        if name in reductions.RUNNING:
            how, axis = reductions.RUNNING[name], settings["axis"]
            real = ShapedArray(shape, dtype)
            if looped := reductions.running_by_scan(how, real, axis, settings["reverse"]):
                return self.call(looped, operands)
            return [reductions.running(arrays, how, operands[0], axis, settings["reverse"])]
        if name in indexing.SCATTERS:
            return [indexing.scatter(arrays, equation, *operands)]
        match name:
            case "iota":
                return [arrays.constant(np.indices(shape, dtype)[settings["dimension"]])]
            case "empty" | "empty2":
                return [arrays.full(shape, self._graph.constant(0, dtype))]
            case "platform_index":
                own, listed = "cpu" if self._graph.has_libm else "cuda", settings["platforms"]
                place = next(at for at, names in enumerate(listed) if not names or own in names)
                return [Array.of(self._graph.constant(place, dtype))]
            case "gather":
                return [indexing.gather(arrays, equation, shape, *operands)]
            case "dynamic_slice":
                return [indexing.sliced(arrays, shape, operands[0], operands[1:])]
            case "dynamic_update_slice":
                return [indexing.with_slice(arrays, operands[0], operands[1], operands[2:])]
            case "argmax" | "argmin":
                axis = settings["axes"][0]
                return [reductions.extreme_place(arrays, name[3:], operands[0], axis, dtype)]
            case "sort":
                axis, keys = settings["dimension"], settings["num_keys"]
                return reductions.sorted_along(arrays, operands, axis, keys)
            case "dot_general":
                axes = settings["dimension_numbers"]
                return [reductions.product(arrays, operands[0], operands[1], axes, dtype)]
            case "while":
                return self._while(equation, operands)
            case "scan":
                return self._scan(equation, operands, types)
            case "cond":
                return self._cond(settings["branches"], operands[0].only, operands[1:])
            case "any_lane":
                return [Array.of(any_lane(operands[0].only))]
            case "first_lane":
                return [
                    arrays.map(lambda x: self._graph.make("first", (x,), dtype), dtype, *operands)
                ]
            case "read_port":
                read = functools.partial(self._arguments.read, settings["port"])
                return [arrays.map(read, dtype, *operands)]
            case "write_port":
                writes = arrays.aligned(*operands[1:])
                return [Array.of(self._arguments.write(settings["port"], operands[0].only, writes))]
            case _:
                return self.call(_expanded(equation), operands)

    def _complex(
        self, equation: JaxprEqn, operands: list[Value], types: list[ShapedArray], exact: bool
    ) -> Sequence[Value]:
        name, dtype = equation.primitive.name, complexes.part_type(types[0].dtype)
        parts = [part for x in operands for part in (x if isinstance(x, Complex) else [x])]
        if name == "convert_element_type" and len(parts) == 1:
            real = self._real(equation, parts, types, exact)[0]
            return [Complex(real, self._arrays.full(real.shape, self._graph.constant(0, dtype)))]
        fills = equation.params.get("mode") == jax.lax.GatherScatterMode.FILL_OR_DROP
        if (
            name in complexes.LINEAR
            and types[0].dtype.kind == "c"
            and not (name == "gather" and fills)
        ):
            sides = [
                [x[side] if isinstance(x, Complex) else x for x in operands] for side in (0, 1)
            ]
            return list(map(Complex, *(self._real(equation, each, types, exact) for each in sides)))
        if name == "integer_pow":
            rule = functools.partial(complexes.power, n=equation.params["y"])
        elif (rule := complexes.ON_PARTS.get(name)) is None:
            raise Unsupported(f"the kernel has no {name} of complex numbers")

        def part(side: int) -> Array:
            return self._arrays.map(lambda *nodes: rule(*nodes)[side], dtype, *parts)

        return [Complex(part(0), part(1)) if types[0].dtype.kind == "c" else part(0)]

    def _while(self, equation: JaxprEqn, operands: list[Array]) -> list[Array]:
        settings = equation.params
        tested = settings["cond_nconsts"]
        fixed = tested + settings["body_nconsts"]
        return self._control.loop(
            operands[fixed:],
            lambda now: self.call(settings["cond_jaxpr"], [*operands[:tested], *now])[0].only,
            lambda now: self.call(settings["body_jaxpr"], [*operands[tested:fixed], *now]),
        )

    def _scan(
        self, equation: JaxprEqn, operands: list[Array], types: list[ShapedArray]
    ) -> list[Array]:
        arrays, body, length = self._arrays, equation.params["jaxpr"], equation.params["length"]
        # What is scanned over, or stacked, has one axis more outside than inside.
        scanned = sum(x.shape != y.shape for x, y in zip(operands, body.in_avals, strict=True))
        carried = sum(x.shape == y.shape for x, y in zip(types, body.out_avals, strict=True))
        fixed, zero = len(operands) - scanned - carried, Array.of(arrays.number(0))

        def row(array: Array, at: Node) -> tuple[tuple[int, ...], list[Array]]:
            return (1, *array.shape[1:]), [Array.of(at), *[zero] * (len(array.shape) - 1)]

        def step(now: Values) -> Values:
            turn = now[0].only
            at, given = length - 1 - turn if equation.params["reverse"] else turn, []
            for array in operands[fixed + carried :]:
                shape, starts = row(array, at)
                given.append(indexing.sliced(arrays, shape, array, starts).reshaped(*shape[1:]))
            results = self.call(body, [*operands[:fixed], *now[1 : 1 + carried], *given])
            for place, stack in enumerate(now[1 + carried :], carried):
                shape, starts = row(stack, at)
                results[place] = indexing.with_slice(
                    arrays, stack, results[place].reshaped(*shape), starts
                )
            return [Array.of(turn + 1), *results]

        stacks = [arrays.full(x.shape, self._graph.constant(0, x.dtype)) for x in types[carried:]]
        first = [zero, *operands[fixed : fixed + carried], *stacks]
        if not length:
            return first[1:]
        return self._control.loop(first, lambda now: now[0].only < length, step, in_unison=True)[1:]

    def _cond(self, branches: Sequence[ClosedJaxpr], index: Node, operands: Values) -> list[Array]:
        *earlier, last = branches
        if index.is_constant:
            return self.call(branches[min(max(int(index.detail), 0), len(earlier))], operands)
        if not earlier:
            return self.call(last, operands)
        is_flag = len(earlier) == 1 and index.op == "convert" and index.args[0].dtype == bool
        return self._control.branch(
            index.args[0] if is_flag else index.astype(INDEX) >= len(earlier),
            lambda: self.call(last, operands),
            lambda: self._cond(earlier, index, operands),
        )


def checked_type(atom: Atom) -> ShapedArray:
    aval = array_type(atom)
    if not isinstance(aval, ShapedArray) or aval.dtype not in _TYPES:
        raise Unsupported(f"the kernel has no numbers of type {getattr(aval, 'dtype', aval)}")
    if aval.size > _MAX_SIZE:
        raise Unsupported(f"an array has over {_MAX_SIZE:,} numbers")
    return aval


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    wanted, kept = {atom for atom in jaxpr.outvars if not isinstance(atom, Literal)}, []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not wanted.isdisjoint(equation.outvars):
            kept.append(equation)
            wanted.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    return kept[::-1]


def _expanded(equation: JaxprEqn) -> ClosedJaxpr:
    """A primitive that is defined by others, as Equinox's are, and in newer JAX `searchsorted`."""
    primitive: Any = equation.primitive
    avals = [array_type(atom) for atom in equation.invars]
    if primitive.is_high(*avals, **equation.params):
        definition = primitive.to_lojax
    elif getattr(primitive.impl, "__module__", "").partition(".")[0] == "equinox":
        definition = primitive.impl
    else:
        raise Unsupported(f"the kernel has no {primitive.name}")
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in avals]
    try:
        program = jax.make_jaxpr(functools.partial(definition, **equation.params))(*shapes)
    except Exception:  # It needs values.
        raise Unsupported(f"the kernel has no {primitive.name}") from None
    if any(each.primitive is primitive for each in program.jaxpr.eqns):
        raise Unsupported(f"the kernel has no {primitive.name}")
    return program
