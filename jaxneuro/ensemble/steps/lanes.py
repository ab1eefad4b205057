"""Evaluating a function of one member for a whole tile, with the members on the last axis.

The kernel traces one member alone, and has its own lanes. Then there is no such axis.
"""

from collections.abc import Callable
from typing import Concatenate, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from ...core.dynamics import Dynamics
from ...core.types import NumericArray
from ...grids.tile import Tile
from ...programs import as_smooth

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
    """A tile's models. `lanes.map(function)(*args)` is `function(member, *args)` for each one."""

    varying: Member
    shared: Member
    size: int | None = eqx.field(static=True)
    """None for one member alone."""
    differentiable: bool = eqx.field(static=True)

    @staticmethod
    def of(tile: Tile, size: int | None, *, differentiable: bool) -> "Lanes[Dynamics]":
        varying = tile.varying if size is None else members_last(tile.varying)
        own, shared = (Dynamics(model, tile.description) for model in (varying, tile.shared))
        return Lanes(own, shared, size, differentiable)

    def first(self) -> Member:
        """For questions whose answer is the same for all."""
        own = self.varying if self.size is None else jax.tree.map(lambda x: x[..., 0], self.varying)
        return eqx.combine(own, self.shared)

    def map(self, function: Callable[Concatenate[Member, ...], Tree]) -> Callable[..., Tree]:
        """Arguments and results have the members last."""

        # The inner jit is a cache: every stage of a solver reuses one trace of the function.
        @eqx.filter_jit
        @as_smooth
        def cached(lanes: Lanes[Member], args: tuple[object, ...]) -> Tree:
            def member(varying: Member, args: tuple[object, ...]) -> Tree:
                bare = jax.tree.map(_unmarked, args, is_leaf=_is_uniform)
                return function(eqx.combine(varying, lanes.shared), *bare)

            if lanes.size is None:
                return member(lanes.varying, args)
            axes = jax.tree.map(_axis, (lanes.varying, args), is_leaf=_is_uniform)
            arrays, rest = eqx.partition((lanes.varying, args), eqx.is_array)
            mapped = jax.vmap(
                lambda x: member(*eqx.combine(x, rest)), (axes,), -1, axis_size=lanes.size
            )
            return mapped(arrays)

        return lambda *args: cached(self, args)


def _is_uniform(node: object) -> bool:
    return isinstance(node, Uniform)


def _unmarked(node: object) -> object:
    return node.value if isinstance(node, Uniform) else node


def _axis(node: object) -> int | None:
    return -1 if eqx.is_array(node) else None
