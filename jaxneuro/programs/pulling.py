"""Reverse derivatives whose programs are compiled with our options for XLA.

JAX refuses options on a `jit` that it differentiates, and without them a phase function's
derivative compiles several times more slowly. So the function runs on plain values, and its
pull-back is a program of its own, which is compiled only if a result depends on it.
"""

import contextlib
import contextvars
from collections.abc import Callable, Generator, Sequence
from typing import Any

import equinox as eqx
import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .tracing import has_tracer, is_traced, replaced, trace_level

_Arguments = tuple[tuple[object, ...], dict[str, object]]
_level = contextvars.ContextVar[object]("pulling_level", default=None)


@contextlib.contextmanager
def pulling_back() -> Generator[None]:
    """Just inside a `jax.vjp` that no other transformation encloses."""
    token = _level.set(trace_level())
    try:
        yield
    finally:
        _level.reset(token)


def is_pulling_back() -> bool:
    """Whether that is the only transformation under way."""
    return (level := _level.get()) is not None and level == trace_level() and not is_traced()


def pull_back(
    function: Callable[..., Any],
    arguments: _Arguments,
    varied: tuple[int, ...],
    weights: dict[int, Array],
) -> list[Array]:
    """The derivatives of a weighted sum of the result's leaves, by the varied leaves."""
    leaves, structure = jax.tree.flatten(arguments)

    def weighted(values: list[Array]) -> list[Array]:
        args, kwargs = jax.tree.unflatten(structure, replaced(leaves, varied, values))
        results = jax.tree.leaves(function(*args, **kwargs))
        return [results[place] for place in weights]

    return jax.vjp(weighted, [leaves[place] for place in varied])[1]([*weights.values()])[0]


def with_pull_back(
    compiled: Callable[..., Any], pull: Callable[..., list[Array]], arguments: _Arguments
) -> Any:
    """`compiled` on the arguments. `pull` is its `pull_back`.

    It raises `ValueError` if a traced value comes in by another way.
    """
    leaves, structure = jax.tree.flatten(arguments)
    varied = tuple(place for place, leaf in enumerate(leaves) if has_tracer(leaf))
    values = [jax.lax.stop_gradient(leaves[place]) for place in varied]
    fixed = jax.tree.unflatten(structure, replaced(leaves, varied, values))
    results, outline = jax.tree.flatten(compiled(*fixed[0], **fixed[1]))
    if has_tracer(results):  # Older versions of JAX have raised the same by now.
        raise ValueError("a function among the arguments holds a traced value")
    real = [place for place, leaf in enumerate(results) if eqx.is_inexact_array(leaf)]
    found = [results[place] for place in real]

    def backward(_: None, weights: Sequence[Any]) -> tuple[Array | None, ...]:
        given = {
            p: w for p, w in zip(real, weights, strict=True) if not isinstance(w, SymbolicZero)
        }
        return tuple(pull(fixed, varied, given)) if given else (None,) * len(varied)

    attached = jax.custom_vjp(lambda *_: found)
    attached.defvjp(lambda *_: (found, None), backward, symbolic_zeros=True)
    tied = attached(*(leaves[place] for place in varied))
    return jax.tree.unflatten(outline, replaced(results, real, tied))
