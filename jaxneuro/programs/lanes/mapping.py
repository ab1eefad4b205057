"""`vmap` over a last axis, by rewriting the function's program."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.core
from jaxtyping import Array

from ..tracing import Tree, has_tracer
from .interpreter import Interpreter
from .values import Value


class Input(NamedTuple):
    """What the rewriting may assume of an argument."""

    has_lanes: bool
    is_parameter: bool
    """Whether it stays the same throughout a run."""
    is_state: bool


def map_lanes(
    function: Callable[..., Tree],
    arrays: Sequence[Array],
    inputs: Sequence[Input],
    *,
    size: int,
    unroll: bool,
    on_cpu: bool,
) -> Tree:
    """`function(*arrays)` for `size` members. Its derivatives are those of plain `vmap`."""
    shapes = [
        jax.ShapeDtypeStruct(array.shape[:-1] if each.has_lanes else array.shape, array.dtype)
        for array, each in zip(arrays, inputs, strict=True)
    ]
    program, returned = jax.make_jaxpr(function, return_shape=True)(*shapes)
    # Traced constants become arguments, which a custom derivative may not close over.
    jaxpr, constants = program.jaxpr, list(program.consts)
    traced = {i: each for i, each in enumerate(constants) if has_tracer(each)}

    def all_constants(traced: dict[int, Array]) -> list[Array]:
        return list((dict(enumerate(constants)) | traced).values())

    @jax.custom_jvp
    def rewritten(traced: dict[int, Array], arrays: list[Array]) -> list[Array]:
        values = [
            Value(array, each.has_lanes, fixed=each.is_parameter, from_state=each.is_state)
            for array, each in zip(arrays, inputs, strict=True)
        ]
        return Interpreter(size, unroll, on_cpu).run(jaxpr, all_constants(traced), values)

    def plain(traced: dict[int, Array], arrays: list[Array]) -> list[Array]:
        member = functools.partial(jax.core.eval_jaxpr, jaxpr, all_constants(traced))
        axes = tuple(-1 if each.has_lanes else None for each in inputs)
        return jax.vmap(member, axes, -1, axis_size=size)(*arrays)

    # The rewritten functions work on bits, which have no derivative.
    rewritten.defjvp(functools.partial(jax.jvp, plain))
    return jax.tree.unflatten(jax.tree.structure(returned), rewritten(traced, list(arrays)))
