"""Calls inside a traced program, and the two kinds by which a caller lets the kernel round."""

from collections.abc import Callable
from typing import Any, TypeVar

from jax.extend.core import JaxprEqn

Function = TypeVar("Function", bound=Callable[..., Any])

# Each with the name of the parameter that holds its program.
_CALLS = dict.fromkeys(("jit", "checkpoint", "remat2"), "jaxpr") | {
    "custom_vmap_call": "call",
    **dict.fromkeys(("closed_call", "core_call", "eval_jaxpr"), "call_jaxpr"),
    **dict.fromkeys(("custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
}
SMOOTH, SPARSE = "smooth_to_the_kernel", "sparse_to_the_kernel"


def called(equation: JaxprEqn) -> Any:
    """The program that an equation calls, closed or not; None if it is no call."""
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def mark_of(equation: JaxprEqn) -> str | None:
    name = equation.params.get("name") if equation.primitive.name == "jit" else None
    return name if name in (SMOOTH, SPARSE) else None


def as_smooth(function: Function) -> Function:
    """Name a function that is about to be jitted, so that its results may gain a rounding or two.

    Outside such a function, the kernel rounds as the program says.
    """
    function.__name__ = function.__qualname__ = SMOOTH
    return function


def as_sparse(function: Function) -> Function:
    """The same, so that the kernel also drops its products with known zeros, as in a Jacobian."""
    function.__name__ = function.__qualname__ = SPARSE
    return function
