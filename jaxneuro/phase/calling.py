"""What the public phase functions share: compiling, batches, and objects that hold a model."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from ..core.changes import fingerprint
from ..core.explaining import explaining
from ..core.types import NumericArray
from ..numerics.batches import Tree
from ..programs import Function, has_tracer, is_traced, quick_jit

Values = TypeVar("Values", Array, np.ndarray)
Wrapped = TypeVar("Wrapped", bound=Callable[..., Array])


class HasStatus(Protocol):
    @property
    def status(self) -> Int[Array, "*members"]: ...


class Packed(eqx.Module, Generic[Tree]):
    """A pytree whose leaves that are no arrays are static, so that `jax.vmap` can return it."""

    arrays: list[NumericArray | None]
    structure: Any = eqx.field(static=True)
    others: tuple[Hashable, ...] = eqx.field(static=True)

    def __init__(self, tree: Tree) -> None:
        leaves, self.structure = jax.tree.flatten(tree)
        self.arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        self.others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)

    def __reduce__(self) -> tuple[type["Packed[Tree]"], tuple[Tree]]:
        # A copy of the structure would hold copies of Equinox's sentinels.
        return Packed, (self.unpack(),)

    def unpack(self) -> Tree:
        pairs = zip(self.arrays, self.others, strict=True)
        return jax.tree.unflatten(self.structure, [b if a is None else a for a, b in pairs])


class UserFunction(eqx.Module, Generic[Wrapped]):
    """With a digest of what it computes now, so that no program outlives a global that it read."""

    function: Wrapped
    digest: str = eqx.field(static=True)

    def __init__(self, what: str, function: Wrapped, *shapes: tuple[int, ...]) -> None:
        self.function = function
        with explaining(what):
            examples = map(np.zeros, shapes)
            self.digest = fingerprint(lambda f, *x: f(*x), function, *examples).digest

    def __call__(self, *arguments: Array) -> Array:
        return self.function(*arguments)


class OneNumber(eqx.Module):
    """A user's function whose result must be one number."""

    function: Callable[[Array], ArrayLike]

    def __call__(self, x: Array) -> Array:
        return jnp.asarray(self.function(x), float).reshape(())


def per_member(function: Function, jit: Callable[[Function], Function] = quick_jit) -> Function:
    """Compile a function whose first argument has a `status`, and map it over that one's batch."""

    def mapped(first: HasStatus, *rest: Any) -> Any:
        if first.status.ndim == 0:
            return function(first, *rest)
        return eqx.filter_vmap(lambda member: mapped(member, *rest))(first)

    return jit(cast(Function, functools.wraps(function)(mapped)))


def is_plain(first: HasStatus, *rest: object) -> bool:
    """Whether it is one sound result and nothing is traced. NumPy then spares a compilation."""
    return not is_traced((first, rest)) and not first.status.ndim and not np.asarray(first.status)


def nan_unless(ok: Array, tree: Tree, source: eqx.Module | None = None) -> Tree:
    """The tree's real numbers, or NaN. It multiplies, so that their derivatives are NaN too.

    So are those by every parameter of `source`, even one that the failed work never came to use.
    """
    factor = jnp.where(ok, 1.0, jnp.nan)
    tree = jax.tree.map(lambda x: x * factor if eqx.is_inexact_array(x) else x, tree)
    if source is None:
        return tree
    parameters = filter(eqx.is_inexact_array, jax.tree.leaves(source))
    tie = sum(jnp.square(jnp.where(ok, 0, each.real)).sum() for each in parameters)
    flaw = jnp.where(ok, 0.0, jnp.nan) * tie
    return jax.tree.map(lambda x: x + flaw if eqx.is_inexact_array(x) else x, tree)


def without_derivatives(tree: Tree) -> Tree:
    """Outside `jit` and `vmap` the result is plain arrays, even under `grad`."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if has_tracer(x) else x, tree)


def off_start(y: Values) -> Values:
    """A state near `y` but off its zeros and symmetries, which could hide a term."""
    return y + (0.03 * abs(y) + 0.01) * abs(generic_direction(len(y)))


def generic_direction(size: int) -> np.ndarray:
    """A direction that favours no symmetry."""
    return np.cos(1.0 + 2.4 * np.arange(size))
