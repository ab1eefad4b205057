"""`jit`, with the options of XLA that suit each kind of program."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

from .pulling import is_pulling_back, pull_back, with_pull_back
from .tracing import is_traced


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
# Each core has a tile of its own, so splitting a kernel among them only makes them wait.
_ONE_CORE: _Options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# On the nested loops of phase analysis these take half of the compiler's time, and gain nothing.
_SKIP_SLOW_PASSES: _Options = {
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.12 has only these slower emitters.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
}


@functools.cache
def _is_accepted(name: str, value: str | int) -> bool:
    try:
        jax.jit(jax.lax.neg, compiler_options={name: value}).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False  # This XLA has dropped the option, which costs speed only.
    return True


def _jit_with(options: _Options, function: Function) -> Function:
    """`eqx.filter_jit`, with CPU compiler options wherever JAX allows them.

    It refuses them on a nested `jit`, and they mean nothing to a GPU.
    """
    plain, pull = eqx.filter_jit(function), functools.partial(pull_back, function)

    @functools.cache
    def tuned(function: Callable[..., Any]) -> Callable[..., Any]:
        accepted = {name: value for name, value in options.items() if _is_accepted(name, value)}
        return eqx.filter_jit(function, compiler_options=accepted)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        if jax.default_backend() != "cpu":
            return plain(*args, **kwargs)
        if not is_traced((args, kwargs)):
            return tuned(function)(*args, **kwargs)
        if is_pulling_back():
            with contextlib.suppress(ValueError):  # A function among them holds a traced value.
                return with_pull_back(tuned(function), tuned(pull), (args, kwargs))
        return plain(*args, **kwargs)

    return cast(Function, call)


def tuned_jit(function: Function) -> Function:
    """For a small program that runs long, on one core."""
    return _jit_with(_RUN_FAST | _ONE_CORE, function)


def lean_jit(function: Function) -> Function:
    """For a large program that runs long or often."""
    return _jit_with(_RUN_FAST | _SKIP_SLOW_PASSES, function)


def quick_jit(function: Function) -> Function:
    """For a large program that takes far longer to compile than to run."""
    return _jit_with(_SKIP_SLOW_PASSES | {"xla_backend_optimization_level": 0}, function)
