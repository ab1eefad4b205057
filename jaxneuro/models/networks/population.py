"""One cell's or synapse's methods, applied to every cell of a network with its own parameters."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...core.leaves import dotted
from ...numerics.batches import item

Module = TypeVar("Module", bound=eqx.Module)
Result = TypeVar("Result")
Rows = tuple[Float[Array, " cells"], ...]
"""A state as one array for each variable."""


class Population(Generic[Module]):
    """A module whose parameters may each be one value, or one for each of `size` cells.

    `is_single(module)` tells by shapes alone whether the module describes a single cell.
    """

    def __init__(self, module: Module, size: int, is_single: Callable[[Module], bool]) -> None:
        self.size = size
        # A cell's parameters are named as its user knows them, from its model on.
        named, skip = (module.model, 1) if isinstance(module, Dynamics) else (module, 0)
        kinds = jax.tree.map_with_path(lambda at, x: _kind(named, at[skip:], x, size), module)
        own = {"own"}
        if "either" in jax.tree.leaves(kinds):
            surely_own = jax.tree.map(lambda kind: kind == "own", kinds)
            single = jax.tree.map(lambda x, flag: x[0] if flag else x, module, surely_own)
            own |= set() if _holds(is_single, single) else {"either"}
        self.own, self._shared = eqx.partition(module, jax.tree.map(own.__contains__, kinds))

    def member(self, own: Module) -> Module:
        """One cell's module, from its row of `own`."""
        return eqx.combine(own, self._shared)

    def first(self) -> Module:
        return self.member(jax.tree.map(lambda x: x[0], self.own))

    def one(self, number: Array) -> Module:
        return self.member(jax.tree.map(lambda x: item(x, number), self.own))

    def map(
        self, function: Callable[Concatenate[Module, ...], Result], *per_cell: Array | Rows
    ) -> Result:
        """`function(module, *arguments)` for each cell."""
        return jax.vmap(
            lambda own, *arguments: function(self.member(own), *arguments), axis_size=self.size
        )(self.own, *per_cell)

    def map_state(
        self,
        function: Callable[Concatenate[Module, ...], Array],
        rows: Rows,
        *per_cell: Array | Rows,
    ) -> Rows:
        """The same for a function from state to state. Rows stay apart, which XLA fuses best."""
        return self.map(
            lambda module, state, *rest: tuple(jnp.asarray(function(module, joined(state), *rest))),
            rows,
            *per_cell,
        )


def joined(values: Sequence[Array]) -> Float[Array, " n"]:
    return jnp.stack(values) if values else jnp.zeros(0)


def _kind(module: Any, path: tuple[Any, ...], leaf: Array, size: int) -> str:
    """Whether a parameter is each cell's `own`, `shared`, or an array that could be `either`."""
    if not eqx.is_array(leaf) or leaf.ndim == 0:
        return "shared"
    annotation = ""
    for key in path:
        if isinstance(key, jax.tree_util.GetAttrKey):
            types = {field.name: field.type for field in dataclasses.fields(module)}
            annotation, module = types[key.name], getattr(module, key.name)
        else:
            module = module[key.key if isinstance(key, jax.tree_util.DictKey) else key.idx]
    if annotation not in (float, "float", float | None):
        return "either" if len(leaf) == size else "shared"
    if leaf.shape != (size,):
        name = dotted(path)
        raise InputError(
            f"the parameter {name!r} has shape {leaf.shape}; "
            f"give one number, or one for each of the network's {size} cells"
        )
    return "own"


def _holds(test: Callable[[Module], bool], module: Module) -> bool:
    try:
        return eqx.filter_eval_shape(test, module)
    except (TypeError, ValueError):
        return False
