"""Reading and writing at indices that the program computes. Each is clamped before its use."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from ...tracing import Shape
from ..scalars.graph import BOOL, INDEX, Node, Unsupported, at_least, at_most, where
from ..scalars.memory import Write, updated
from ..scalars.operations import OPERATIONS
from .pieces import Array, Arrays, Piece, joined, strides_of

SCATTERS = {f"scatter-{how}": how for how in ("add", "sub", "mul", "min", "max")} | {
    "scatter": "set"
}
# Comparing each place with each computed index keeps a small array in registers.
_MAX_COMPARISONS = 256


class _Windows(NamedTuple):
    """How a gather's result, or a scatter's updates, lie in the operand."""

    shape: Shape
    window_axes: Shape
    """Of `shape`. The others go with the axes of the indices."""
    sizes: Shape
    """A window's, along every axis of the operand."""
    dropped: Shape
    """The operand's axes that a window lacks."""
    indexed: Shape
    batched: Sequence[tuple[int, int]] = ()
    """Axes of the operand, each with the axis of the indices that it goes with."""


def _as_index(x: Node) -> Node:
    return (at_most(2**62, x) if x.dtype == np.uint64 else x).astype(INDEX)


def _places(
    arrays: Arrays, operand: Shape, indices: Array, windows: _Windows
) -> tuple[Array, Array]:
    """The flat positions in the operand, and whether each one's window lay inside."""
    shape, strides = windows.shape, strides_of(operand)
    starts = arrays.full(indices.shape[:-1], arrays.number(0))
    inside = arrays.full(starts.shape, arrays.graph.constant(True, BOOL))
    for column, axis in enumerate(windows.indexed):
        given = arrays.rearranged(indices, indices.positions()[..., column])
        given = arrays.map(_as_index, INDEX, given)
        last, stride = operand[axis] - windows.sizes[axis], strides[axis]
        kept = arrays.map(lambda x, last=last: at_most(last, at_least(0, x)), INDEX, given)
        inside = arrays.map(lambda ok, a, b: ok & a.same(b), BOOL, inside, given, kept)
        starts = arrays.map(lambda at, x, stride=stride: at + x * stride, INDEX, starts, kept)

    others = [axis for axis in range(len(shape)) if axis not in windows.window_axes]
    kept_axes = [axis for axis in range(len(operand)) if axis not in windows.dropped]
    pairs = [*zip(kept_axes, windows.window_axes, strict=True)]
    pairs += [(axis, others[partner]) for axis, partner in windows.batched]
    counts = np.indices(shape, sparse=True)
    offsets = sum((counts[own] * strides[axis] for axis, own in pairs), np.zeros(shape, INDEX))
    spread = [size if axis in others else 1 for axis, size in enumerate(shape)]
    positions = arrays.map(Node.__add__, INDEX, starts.reshaped(*spread), arrays.constant(offsets))
    return positions, arrays.broadcast(inside.reshaped(*spread), shape)


def gather(
    arrays: Arrays, equation: JaxprEqn, shape: Shape, source: Array, indices: Array
) -> Array:
    settings = equation.params
    numbers = settings["dimension_numbers"]
    windows = _Windows(
        shape,
        numbers.offset_dims,
        settings["slice_sizes"],
        (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims),
        numbers.start_index_map,
        [*zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)],
    )
    positions, inside = _places(arrays, source.shape, indices, windows)
    found = arrays.take(source, positions)
    if settings["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
        return found
    filler = arrays.graph.constant(
        np.array(settings["fill_value"]).astype(found.dtype), found.dtype
    )
    return arrays.map(lambda ok, x: where(ok, x, filler), found.dtype, inside, found)


def scatter(
    arrays: Arrays, equation: JaxprEqn, target: Array, indices: Array, updates: Array
) -> Array:
    settings, how = equation.params, SCATTERS[equation.primitive.name]
    if how == "set" and settings["update_jaxpr"] is not None:
        raise Unsupported("the kernel has no .at[].apply")
    if not updates.size:
        return target
    numbers = settings["dimension_numbers"]
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    lengths = (updates.shape[axis] for axis in numbers.update_window_dims)
    windows = _Windows(
        updates.shape,
        numbers.update_window_dims,
        tuple(1 if axis in dropped else next(lengths) for axis in range(len(target.shape))),
        dropped,
        numbers.scatter_dims_to_operand_dims,
        [*zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)],
    )
    positions, inside = _places(arrays, target.shape, indices, windows)
    clips = settings["mode"] == lax.GatherScatterMode.CLIP
    return combined(arrays, how, target, positions, updates, None if clips else inside)


def _slice_positions(arrays: Arrays, whole: Shape, part: Shape, starts: Sequence[Array]) -> Array:
    axes = tuple(range(len(whole)))
    indices = joined([arrays.map(_as_index, INDEX, start) for start in starts])
    return _places(arrays, whole, indices, _Windows(part, axes, part, (), axes))[0]


def sliced(arrays: Arrays, shape: Shape, source: Array, starts: Sequence[Array]) -> Array:
    if shape == source.shape:
        return source
    if all(start.only.is_constant for start in starts):
        return arrays.rearranged(source, source.positions()[_window(source.shape, shape, starts)])
    return arrays.take(source, _slice_positions(arrays, source.shape, shape, starts))


def any_in(arrays: Arrays, flags: Array, start: Node, length: int) -> Array:
    """Whether one of so many flags is set, in any lane. All lanes have the same start."""
    first = at_most(flags.size - length, at_least(0, _as_index(start)))
    return Array.of(arrays.graph.make("any_in", (arrays.whole(flags), first), BOOL, length))


def with_slice(arrays: Arrays, target: Array, part: Array, starts: Sequence[Array]) -> Array:
    if part.shape == target.shape or not part.size:
        return part if part.size else target
    if all(start.only.is_constant for start in starts):
        positions = target.positions()
        positions[_window(target.shape, part.shape, starts)] = part.positions() + target.size
        return arrays.rearranged(joined([target, part]), positions)
    positions = _slice_positions(arrays, target.shape, part.shape, starts)
    return combined(arrays, "set", target, positions, part)


def _window(whole: Shape, part: Shape, starts: Sequence[Array]) -> tuple[slice, ...]:
    given = (int(start.only.detail) for start in starts)
    firsts = [min(max(at, 0), n - size) for at, n, size in zip(given, whole, part, strict=True)]
    return tuple(slice(first, first + size) for first, size in zip(firsts, part, strict=True))


def combined(
    arrays: Arrays,
    how: str,
    target: Array,
    positions: Array,
    updates: Array,
    wanted: Array | None = None,
) -> Array:
    """The target, with each wanted update combined into its position, in turn."""
    wanted = wanted or arrays.full(updates.shape, arrays.graph.constant(True, BOOL))
    writes = [
        Write(position, value, extent, flag)
        for (position, value, flag), extent in arrays.aligned(positions, updates, wanted)
    ]
    if not any(write.extent for write in writes):
        combine = functools.partial(_combined, how)
        if all(write.place.is_constant for write in writes):
            changed: dict[int, Node] = {}
            for index, value, _, flag in writes:
                old = changed.get(at := int(index.detail)) or arrays.element(target, at)
                changed[at] = combine(old, value, flag)
            order = np.arange(target.size)
            order[list(changed)] = target.size + np.arange(len(changed))
            news = Array((len(changed),), target.dtype, tuple(map(Piece, changed.values())))
            return arrays.rearranged(joined([target, news]), np.asarray(order[target.positions()]))
        if target.size * len(writes) <= _MAX_COMPARISONS:
            nodes = arrays.elements(target)
            for index, value, _, flag in writes:
                nodes = [
                    combine(x, value, index.same(at) & (flag or True)) for at, x in enumerate(nodes)
                ]
            return Array(target.shape, target.dtype, tuple(map(Piece, nodes)))
    memory = updated(target.size, arrays.writes(target.pieces), writes, how)
    return arrays.loaded(memory, target.shape)


def _combined(how: str, old: Node, value: Node, flag: Node | None) -> Node:
    new = value if how == "set" else OPERATIONS[how](old, value)
    return where(flag, new, old) if flag else new
