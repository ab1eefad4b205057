"""`jit`, with the options of XLA that suit each kind of program."""

import functools
from collections.abc import Callable
from typing import Protocol, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

from .tracing import Tree, is_traced


class Device(Protocol):
    """What is used of `jax.Device`, which type checkers do not know as a type."""

    @property
    def platform(self) -> str: ...
    @property
    def device_kind(self) -> str: ...
    def memory_stats(self) -> dict[str, int] | None: ...


_Options = dict[str, str | int]
Function = TypeVar("Function", bound=Callable[..., object])
_RUN_FAST: _Options = {"xla_cpu_prefer_vector_width": 512}
# With it, a loop's arrays are updated in place more often.
_FEWER_COPIES: _Options = {"xla_cpu_copy_insertion_use_region_analysis": True}
# The first would remove the barriers of `once`, and the second cannot compile them.
_PASSES_AGAINST_BARRIERS = ("cse_barrier_expander", "small-while-loop-hoisting")
# Each core has a tile of its own, so splitting a kernel among them only makes them wait.
_THREAD_PASS = "cpu-parallel-task-assigner"
# On the nested loops of phase analysis these take half of the compiler's time, and gain nothing.
_SKIP_SLOW_PASSES: _Options = {
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.12 has only these slower emitters.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
}


def once(tree: Tree) -> Tree:
    """The same values, each from a kernel of its own.

    XLA would otherwise compute a value again inside every kernel that reads it. Only `staged_jit`
    and `parallel_jit` act on this.
    """
    return jax.tree.map(jax.lax.optimization_barrier, tree)


def _without(*passes: str) -> _Options:
    return {"xla_disable_hlo_passes": ",".join(passes)}


@functools.cache
def _is_accepted(name: str, value: str | int) -> bool:
    try:
        jax.jit(once, compiler_options={name: value}).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False  # This XLA has dropped the option, which costs speed only.
    return True


def _jit_with(options: _Options, function: Function) -> Function:
    """`eqx.filter_jit`, with CPU compiler options wherever JAX allows them.

    It refuses them on a nested `jit`, and they mean nothing to a GPU.
    """
    plain = eqx.filter_jit(function)

    @functools.cache
    def tuned() -> Callable[..., object]:
        accepted = {name: value for name, value in options.items() if _is_accepted(name, value)}
        return eqx.filter_jit(function, compiler_options=accepted)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> object:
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
