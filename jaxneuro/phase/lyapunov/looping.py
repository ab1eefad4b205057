"""A long loop of small steps, by the kernel where it can be. XLA takes far longer for each."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from ...programs import (
    Arrays,
    MemberProgram,
    Threads,
    Unsupported,
    any_in_batch,
    by_platform,
    is_sharded,
    launch,
)

_Fixed = TypeVar("_Fixed")
_Carried = TypeVar("_Carried")


def run_loop(
    goes_on: Callable[[_Fixed, _Carried], Bool[Array, ""]],
    advance: Callable[[_Fixed, _Carried], _Carried],
    fixed: _Fixed,
    first: _Carried,
) -> _Carried:
    """In a batch, `advance` also sees members that have ended, and must leave them as they are."""
    leaves, structure = jax.tree.flatten((fixed, first))
    leaves, count = [*map(jnp.asarray, leaves)], len(jax.tree.leaves(first))

    def burn(fuel: Any, *given: Array) -> tuple[Any, Array, list[Array]]:
        fixed, carried = jax.tree.unflatten(structure, given)
        fuel, carried = lax.while_loop(
            lambda loop: any_in_batch(goes_on(fixed, loop[1])) & (fuel is None or loop[0] > 0),
            lambda loop: (None if fuel is None else loop[0] - 1, advance(fixed, loop[1])),
            (fuel, carried),
        )
        has_ended = ~goes_on(fixed, carried)
        return fuel, has_ended, [*jax.tree.leaves(carried), has_ended]

    def by_xla(*given: Array) -> list[Array]:
        return burn(None, *given)[2][:count]

    def by_kernel(*given: Array) -> list[Array]:
        is_own, everyone = (False,) * (len(given) - count) + (True,) * count, jnp.ones(1, bool)
        arrays = Arrays(given[:-count], [*(x[None] for x in given[-count:]), ~everyone], [])
        done = launch(program, is_own, arrays, everyone, jnp.int32(1), on=Threads(1, count))
        return [x[0] for x in done.results[:count]]

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves]
    program = MemberProgram(burn, shapes)
    try:
        program.kernel((False,) * (len(leaves) - count) + (True,) * count)
    except Unsupported:
        results = by_xla(*leaves)
    else:
        is_here = not is_sharded(leaves)
        choose = lambda platform: by_kernel if platform == "cpu" and is_here else by_xla  # noqa: E731
        results = by_platform(choose, leaves, shapes[-count:], program.digest)
    return jax.tree.unflatten(jax.tree.structure(first), results)
