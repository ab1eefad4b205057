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
from jax.extend.core import JaxprEqn, get_opaque_trace_state
from jaxtyping import Array, Bool

Function = TypeVar("Function", bound=Callable[..., Any])

_RUN_FAST: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# With it, a loop's arrays are updated in place more often.
_FEWER_COPIES: dict[str, Any] = {"xla_cpu_copy_insertion_use_region_analysis": True}
# The first would remove the barriers of `once`, and the second cannot compile them.
_PASSES_AGAINST_BARRIERS = ("cse_barrier_expander", "small-while-loop-hoisting")
# Each core has a tile of its own, so splitting a kernel among them only makes them wait.
_THREAD_PASS = "cpu-parallel-task-assigner"
# On the nested loops of phase analysis these take half of the compiler's time, and gain nothing.
_SKIP_SLOW_PASSES: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.12 has only these slower emitters.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
}


def has_tracer(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or a derivative."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_traced(tree: Any = None) -> bool:
    """Whether a computation on `tree` would be traced. Under `jit`, even constants are."""
    return has_tracer(tree) or has_tracer(jax.lax.neg(np.int32(0)))


def is_transformed() -> bool:
    """Whether a transformation is under way, so that a user's function may close over tracers."""
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return get_opaque_trace_state() != outermost


def once(tree: Any) -> Any:
    """The same values, each from a kernel of its own.

    XLA would otherwise compute a value again inside every kernel that reads it. Only `staged_jit`
    and `parallel_jit` act on this.
    """
    return jax.tree.map(jax.lax.optimization_barrier, tree)


def _without(*passes: str) -> dict[str, Any]:
    return {"xla_disable_hlo_passes": ",".join(passes)}


@functools.cache
def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(once, compiler_options={name: value}).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False  # This XLA has dropped the option, which costs speed only.
    return True


def _jit_with(options: dict[str, Any], function: Function) -> Function:
    """`eqx.filter_jit`, with CPU compiler options wherever JAX allows them.

    It refuses them on a nested `jit`, and they mean nothing to a GPU.
    """
    plain = eqx.filter_jit(function)

    @functools.cache
    def tuned() -> Callable[..., Any]:
        accepted = {name: value for name, value in options.items() if _is_accepted(name, value)}
        return eqx.filter_jit(function, compiler_options=accepted)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if jax.default_backend() != "cpu" or is_traced((args, kwargs)):
            return plain(*args, **kwargs)
        return tuned()(*args, **kwargs)

    return cast(Function, call)


def tuned_jit(function: Function) -> Function:
    """For a small program that runs long, on one core."""
    return _jit_with(_RUN_FAST | _without(_THREAD_PASS), function)


def staged_jit(function: Function) -> Function:
    """For a loop on one core whose kernels are laid out with `once`."""
    passes = _without(*_PASSES_AGAINST_BARRIERS, _THREAD_PASS)
    return _jit_with(_RUN_FAST | _FEWER_COPIES | passes, function)


def parallel_jit(function: Function) -> Function:
    """For such a loop that runs alone, on arrays large enough to share among the cores."""
    return _jit_with(_RUN_FAST | _FEWER_COPIES | _without(*_PASSES_AGAINST_BARRIERS), function)


def lean_jit(function: Function) -> Function:
    """For a large program that runs long or often."""
    return _jit_with(_RUN_FAST | _SKIP_SLOW_PASSES, function)


def quick_jit(function: Function) -> Function:
    """For a large program that takes far longer to compile than to run."""
    return _jit_with(_SKIP_SLOW_PASSES | {"xla_backend_optimization_level": 0}, function)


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
