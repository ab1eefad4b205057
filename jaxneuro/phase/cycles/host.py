"""Small functions of a system on NumPy's arrays. The kernel compiles them far sooner than XLA."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.states import Parts, slot_of
from ...programs import MemberProgram, as_host_array
from .system import System

_UNROLLED_IN_LOOPS = 128


def for_rows(
    function: Callable[..., Any], system: System, *rows: ArrayLike, shared: Sequence[ArrayLike] = ()
) -> Any:
    """`function(system, *row, *shared)` for each row of the arrays.

    It raises `Unsupported` if the model closes over a traced value.
    """
    leaves, structure = jax.tree.flatten(system)
    inputs = [*map(as_host_array, (*leaves, *rows, *shared))]
    is_own = [False] * len(leaves) + [True] * len(rows) + [False] * len(shared)
    types = tuple((x.shape[own:], x.dtype) for x, own in zip(inputs, is_own, strict=True))
    return _program(function, structure, types).on_host(inputs, is_own, len(inputs[len(leaves)]))


def once(function: Callable[..., Any], system: System, *arguments: ArrayLike) -> Any:
    results = for_rows(function, system, *(np.asarray(each)[None] for each in arguments))
    return jax.tree.map(lambda x: x[0], results)


def iterated(
    function: Callable[..., Any], system: System, first: Sequence[ArrayLike], count: int
) -> list[np.ndarray]:
    """The next so many values of `parts = function(system, *parts)`, a row each.

    Each row is a member whose input is the last one's result. So the program holds no table, which
    would take several times as long to compile.
    """
    leaves, structure = jax.tree.flatten(system)
    shared, parts = [*map(as_host_array, leaves)], [*map(as_host_array, first)]
    types = tuple((x.shape, x.dtype) for x in (*shared, *parts))
    program = _program(function, structure, types, _UNROLLED_IN_LOOPS)
    tables = [np.repeat(each[None], count + 1, axis=0) for each in parts]
    arrays = [*shared, *(each[:-1] for each in tables), *(each[1:] for each in tables)]
    kernel = program.kernel([False] * len(shared) + [True] * len(parts))
    kernel.run(arrays, np.arange(count), fuel=1, lanes=1)
    return [each[1:] for each in tables]


def _initial_state(system: System, _: Array) -> Array:
    return system.autonomous.initial_state()


def first_state(system: System, start: Parts) -> Float[np.ndarray, " n"]:
    """The model's own, overlaid with the parts that were given."""
    if "initial" in start:
        return np.array(start["initial"], float)
    y = once(_initial_state, system, 0.0)
    for name, values in start.items():
        y[slot_of(system.dynamics, name).entries] = np.ravel(values)
    return y


@functools.lru_cache(maxsize=256)
def _program(
    function: Callable[..., Any],
    structure: Any,
    types: tuple[tuple[tuple[int, ...], np.dtype], ...],
    unrolled: int = 32,
) -> MemberProgram:
    count = structure.num_leaves

    def visit(fuel: Array, *leaves: Array) -> tuple[Array, bool, Any]:
        return fuel, True, function(jax.tree.unflatten(structure, leaves[:count]), *leaves[count:])

    program = MemberProgram(visit, [jax.ShapeDtypeStruct(*x) for x in types], unrolled=unrolled)
    program.require_own_values()
    return program
