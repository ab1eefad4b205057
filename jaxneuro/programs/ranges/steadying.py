"""Giving a function the derivatives of its evaluation with wide numbers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Var
from jaxtyping import Array

from ..flat import STEADIED, Flat
from ..tracing import Tree, has_tracer, is_transformed, replaced
from .evaluation import evaluate
from .plan import Plan


def steadied(function: Callable[..., Tree], *state: Any, exact: bool = False) -> Tree:
    """`function(*state)`, with derivatives that no overflow or underflow on the way spoils.

    That holds for those by whatever it closes over, too. Its values are as ever, and cost the same.
    With `exact`, a root of what underflows has its true value instead of 0, but `Switched` no
    longer sees into it.
    """
    if not is_transformed() and not exact:
        return function(*state)
    program, outline = jax.make_jaxpr(function, return_shape=True)(*state)
    leaves, places = jax.tree.leaves(state), range(len(program.out_avals))
    given, plans = [*leaves, *program.consts], _plans(program)
    if plans:  # Each result gets a call of its own, so that one that is not used costs nothing.
        rest = [place for place in places if place not in plans]
        found = dict(zip(rest, _part(program, rest)(*given), strict=True))
        for place, plan in plans.items():
            plainly = None if exact and plan.rooted else _part(program, [place])
            found[place] = _with_rule(plainly, functools.partial(evaluate, plan), given)
    else:
        found = jax.core.eval_jaxpr(program.jaxpr, program.consts, *leaves)
    return jax.tree.unflatten(jax.tree.structure(outline), [found[place] for place in places])


def _plans(program: ClosedJaxpr) -> dict[int, Plan]:
    """By the place of each result that needs one."""
    if program.jaxpr.effects:
        return {}
    flat, count = Flat(program), len(program.jaxpr.invars)
    for number, value in enumerate(program.consts, count):
        if has_tracer(value):  # It comes as an argument, and must not outlive its trace.
            del flat.constants[number]
    moving = flat.reached_from(range(count))
    plans = (
        (place, Plan(flat, result, moving))
        for place, (result, kind) in enumerate(zip(flat.results, program.out_avals, strict=True))
        if jnp.issubdtype(getattr(kind, "dtype", int), jnp.floating)
    )
    return {place: plan for place, plan in plans if plan.wide}


def _part(program: ClosedJaxpr, places: Sequence[int]) -> Callable[..., list[Array]]:
    """Those results, as a function of the arguments and then the constants."""
    whole, kept = program.jaxpr, []
    results, count = [whole.outvars[place] for place in places], len(whole.invars)
    wanted = {each for each in results if isinstance(each, Var)}
    for equation in reversed(whole.eqns):
        if not wanted.isdisjoint(equation.outvars):
            wanted.update(each for each in equation.invars if isinstance(each, Var))
            kept.append(equation)
    unnamed = whole.debug_info._replace(result_paths=None)
    part = whole.replace(eqns=kept[::-1], outvars=results, debug_info=unnamed)
    return lambda *given: jax.core.eval_jaxpr(part, given[count:], *given[:count])


def _with_rule(
    plainly: Callable[..., list[Array]] | None,
    widely: Callable[[Sequence[Array]], Array],
    given: Sequence[Array],
) -> Array:
    """The value of `plainly`, or without it of `widely`, with the derivatives of `widely`."""
    traced = [place for place, value in enumerate(given) if has_tracer(value)]
    fixed = [None if has_tracer(value) else value for value in given]

    def value(*arguments: Array) -> Array:
        whole = replaced(fixed, traced, arguments)
        return widely(whole) if plainly is None else plainly(*whole)[0]

    if plainly is not None:
        value.__name__ = value.__qualname__ = STEADIED
    function = jax.custom_jvp(jax.jit(value))

    def rule(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        varied = [at for at, each in enumerate(tangents) if not isinstance(each, SymbolicZero)]
        found, slope = jax.jvp(
            lambda *values: widely(replaced(fixed, traced, replaced(primals, varied, values))),
            [primals[at] for at in varied],
            [tangents[at] for at in varied],
        )
        return found if plainly is None else function(*primals), slope

    function.defjvp(rule, symbolic_zeros=True)
    return function(*(given[place] for place in traced))
