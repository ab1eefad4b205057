"""Evaluating a function of one member for a whole tile, with the members on the last axis.

The members are the SIMD lanes. `jax.vmap` gives the same numbers, but it moves the batch to the
front for many operations, and then the speed depends on how a model happens to be spelt.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ...grids.grid import Tile
from ...programs import Input, map_lanes


class Uniform(eqx.Module):
    """Marks an argument that all members share, and so has no member axis."""

    value: Any


def per_member(time: Any) -> Any:
    """Mark a time or a step as uniform if it has no member axis."""
    return Uniform(time) if jnp.ndim(time) == 0 else time


def members_last(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tree)


def members_first(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), tree)


class Lanes(eqx.Module):
    """A tile's models. `lanes.map(function)(*args)` is `function(model, *args)` for each member.

    Without `rewrite` it is plain `vmap`. With it, derivatives are still those of plain `vmap`.
    """

    varying: Any
    shared: Any
    size: int = eqx.field(static=True)
    rewrite: bool = eqx.field(static=True)
    unroll: bool = eqx.field(static=True)
    on_cpu: bool = eqx.field(static=True)

    @classmethod
    def of(cls, tile: Tile, size: int, *, rewrite: bool, unroll: bool, on_cpu: bool) -> "Lanes":
        return cls(members_last(tile.varying), tile.shared, size, rewrite, unroll, on_cpu)

    def first_model(self) -> Any:
        """One member's model, for questions whose answer is the same for all."""
        return eqx.combine(jax.tree.map(lambda x: x[..., 0], self.varying), self.shared)

    def map(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Arguments and results have the members last. The first argument is the state."""
        # The inner jit is a cache: every stage of a solver reuses one trace of the function.
        cached = eqx.filter_jit(lambda lanes, *args: lanes._evaluate(function, args))
        return lambda *args: cached(self, *args)

    def _evaluate(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        def is_uniform(node: Any) -> bool:
            return isinstance(node, Uniform)

        marked = (Uniform(self.shared), self.varying, args)
        batched = jax.tree.map(
            lambda node: jax.tree.map(lambda _: not is_uniform(node), node),
            marked,
            is_leaf=is_uniform,
        )
        bare = jax.tree.map(
            lambda node: node.value if is_uniform(node) else node, marked, is_leaf=is_uniform
        )
        leaves, structure = jax.tree.flatten(bare)
        places = [index for index, leaf in enumerate(leaves) if eqx.is_array(leaf)]
        has_lanes = [jax.tree.leaves(batched)[index] for index in places]
        arrays = [leaves[index] for index in places]

        def of_arrays(*member_arrays: Any) -> Any:
            filled = dict(zip(places, member_arrays, strict=True))
            member = [filled.get(index, leaf) for index, leaf in enumerate(leaves)]
            shared, varying, member_args = jax.tree.unflatten(structure, member)
            return function(eqx.combine(varying, shared), *member_args)

        if not self.rewrite:
            axes = tuple(-1 if flag else None for flag in has_lanes)
            return jax.vmap(of_arrays, axes, -1, axis_size=self.size)(*arrays)
        parameters = len(jax.tree.leaves(bare[:2]))
        state = parameters + len(jax.tree.leaves(bare[2][:1]))
        inputs = [
            Input(flag, is_parameter=index < parameters, is_state=parameters <= index < state)
            for index, flag in zip(places, has_lanes, strict=True)
        ]
        return map_lanes(
            of_arrays, arrays, inputs, size=self.size, unroll=self.unroll, on_cpu=self.on_cpu
        )
