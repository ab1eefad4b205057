"""Evaluating a function of one member for a whole tile, with the members on the last axis.

The members are the SIMD lanes. `jax.vmap` gives the same numbers, but it moves the batch to the
front for many operations, and then the speed depends on how a model happens to be spelt.
"""

from collections.abc import Callable
from typing import Concatenate, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...core.dynamics import Dynamics
from ...core.types import NumericArray
from ...grids.tile import Tile
from ...programs import Input, map_lanes

Member = TypeVar("Member")
Tree = TypeVar("Tree")


class Uniform(eqx.Module, Generic[Tree]):
    """Marks an argument that all members share, and so has no member axis."""

    value: Tree


def per_member(time: NumericArray) -> NumericArray | Uniform[NumericArray]:
    """Mark a time or a step as uniform if it has no member axis."""
    return Uniform(time) if jnp.ndim(time) == 0 else time


def members_last(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tree)


def members_first(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), tree)


class Lanes(eqx.Module, Generic[Member]):
    """A tile's models. `lanes.map(function)(*args)` is `function(member, *args)` for each member.

    Without `rewrite` it is plain `vmap`. With it, derivatives are still those of plain `vmap`.
    """

    varying: Member
    shared: Member
    size: int = eqx.field(static=True)
    rewrite: bool = eqx.field(static=True)
    unroll: bool = eqx.field(static=True)
    on_cpu: bool = eqx.field(static=True)

    @staticmethod
    def of(
        tile: Tile, size: int, *, rewrite: bool, unroll: bool, on_cpu: bool
    ) -> "Lanes[Dynamics]":
        varying = Dynamics(members_last(tile.varying), tile.description)
        return Lanes(
            varying, Dynamics(tile.shared, tile.description), size, rewrite, unroll, on_cpu
        )

    def first(self) -> Member:
        """For questions whose answer is the same for all."""
        return eqx.combine(jax.tree.map(lambda x: x[..., 0], self.varying), self.shared)

    def map(self, function: Callable[Concatenate[Member, ...], Tree]) -> Callable[..., Tree]:
        """Arguments and results have the members last. The first argument is the state."""
        # The inner jit is a cache: every stage of a solver reuses one trace of the function.
        cached = eqx.filter_jit(lambda lanes, *args: lanes._evaluate(function, args))
        return lambda *args: cached(self, *args)

    def _evaluate(self, function: Callable[..., Tree], args: tuple[object, ...]) -> Tree:
        def is_uniform(node: object) -> bool:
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

        def of_arrays(*member_arrays: Array) -> Tree:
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
