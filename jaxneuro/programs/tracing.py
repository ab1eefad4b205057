"""Telling traced calls from plain ones."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.extend.core import JaxprEqn, Literal, Var, get_opaque_trace_state
from jaxtyping import Array, ArrayLike, Bool

Tree = TypeVar("Tree")
Atom = Var | Literal
"""An operand in a traced program."""
Shape = tuple[int, ...]


def has_tracer(tree: object) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or a derivative."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_traced(tree: object = None) -> bool:
    """Whether a computation on `tree` would be traced. Under `jit`, even constants are."""
    return has_tracer(tree) or (is_transformed() and has_tracer(jax.lax.neg(np.int32(0))))


def trace_level() -> object:
    """A token that equals another only if the same transformations enclose both."""
    return get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether a transformation is under way, so that a user's function may close over tracers."""
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return get_opaque_trace_state() != outermost


def on_values(function: Callable[[], Tree]) -> Tree:
    """`stop_gradient(function())`, but no derivative is traced only to be dropped."""
    program, returned = jax.make_jaxpr(function, return_shape=True)()
    constants = [jax.lax.stop_gradient(x) if has_tracer(x) else x for x in program.consts]
    results = jax.core.eval_jaxpr(program.jaxpr, constants)
    return jax.tree.unflatten(jax.tree.structure(returned), results)


def replaced(values: Sequence[Any], places: Sequence[int], others: Sequence[Any]) -> list[Any]:
    """The values, with the others in those places."""
    return [*(dict(enumerate(values)) | dict(zip(places, others, strict=True))).values()]


def array_type(atom: Atom) -> jax.core.ShapedArray:
    """Its shape and dtype. JAX declares only the base class, which has neither."""
    aval: Any = atom.aval
    return aval


def without_keys(array: Array | np.ndarray) -> Array | np.ndarray:
    """Random keys as their integers, which NumPy can hold. Other arrays stay as they are."""
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)  # pyright: ignore[reportPrivateImportUsage]
    return jax.random.key_data(array) if is_key else array


def apply_equation(equation: JaxprEqn, *operands: ArrayLike) -> Any:
    """Evaluate one equation on other operands. It gives an array, or a list if it has several."""
    primitive = equation.primitive
    return primitive.bind(*operands, **primitive.get_bind_params(equation.params))


@jax.jit
def any_in_batch(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`any`, also over enclosing `vmap`s or a kernel's lanes, so that a `cond` stays a branch."""
    return _any(flags)


ANY_IN_BATCH = "any_in_batch"
"""The name of its call in a traced program."""


@custom_vmap
def _any(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    return jnp.any(flags)


@_any.def_vmap
def _any_over_vmap(_size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _any(flags), False
