"""Telling traced calls from plain ones, and compiling for each."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.extend.core import JaxprEqn
from jaxtyping import Array, Bool

Function = TypeVar("Function", bound=Callable[..., Any])

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


def has_tracer(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or a derivative."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_traced(tree: Any = None) -> bool:
    """Whether a computation on `tree` would be traced. Under `jit`, even constants are."""
    return has_tracer(tree) or has_tracer(jax.lax.neg(np.int32(0)))


@functools.cache
def _accepted_cpu_options() -> dict[str, Any]:
    accepted = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue  # This XLA has dropped the option, which costs speed only.
        accepted[name] = value
    return accepted


def tuned_jit(function: Function) -> Function:
    """`eqx.filter_jit`, with the CPU compiler options wherever JAX allows them.

    It refuses them on a nested `jit`, and they mean nothing to a GPU.
    """
    plain = eqx.filter_jit(function)

    @functools.cache
    def tuned() -> Callable[..., Any]:
        return eqx.filter_jit(function, compiler_options=_accepted_cpu_options())

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if jax.default_backend() != "cpu" or is_traced((args, kwargs)):
            return plain(*args, **kwargs)
        return tuned()(*args, **kwargs)

    return cast(Function, call)


def apply_equation(equation: JaxprEqn, *operands: Any) -> Any:
    """Evaluate one equation of a traced program on other operands."""
    primitive = equation.primitive
    return primitive.bind(*operands, **primitive.get_bind_params(equation.params))


@custom_vmap
def any_in_batch(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`any` that also reduces over enclosing `vmap`s, so that a `cond` on it stays a branch."""
    return jnp.any(flags)


@any_in_batch.def_vmap
def _any_over_vmap(_size: int, _batched: Any, flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags), False
