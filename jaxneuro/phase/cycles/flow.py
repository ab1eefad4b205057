"""Where a state is after a given time."""

from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from ...core.errors import InputError
from ...core.status import Status
from ...programs import any_in_batch
from .system import System
from .walk import Walk, attempt, begin

_MAX_ATTEMPTS = 2_000_000
_Inputs = tuple[System, Array, Array]
_Flowed = tuple[_Inputs, Array, Array, Array | float]


def run(
    system: System, walk: Walk, until: Array, tolerance: Array | float, ties: bool = False
) -> Walk:
    def is_running(loop: tuple[Walk, Array]) -> Array:
        return (loop[0].status == 0) & (loop[0].t < until * (1 - 1e-14))

    def advance(loop: tuple[Walk, Array]) -> tuple[Walk, Array]:
        walk = attempt(system, loop[0], is_running(loop), tolerance, until, ties=ties)[0]
        return walk, loop[1] + 1

    walk, count = lax.while_loop(
        lambda loop: any_in_batch(is_running(loop)) & (loop[1] < _MAX_ATTEMPTS),
        advance,
        (walk, jnp.int32(0)),
    )
    stalled = is_running((walk, count))
    return walk._replace(status=jnp.where(stalled, jnp.int8(Status.STALLED), walk.status))


def flow(
    system: System, y: Array, duration: Array, scale: Array, tolerance: Array | float
) -> tuple[Float[Array, " n"], Int[Array, ""]]:
    """The state and a status. `scale` is each variable's usual range."""
    walk = run(system, scaled_start(system, y, scale), duration, tolerance)
    return walk.y, walk.status


def scaled_start(system: System, y: Array, scale: Array) -> Walk:
    walk = begin(system, y)
    return walk._replace(low=walk.low - scale / 2, high=walk.high + scale / 2)


@eqx.filter_custom_jvp
def flowed(inputs: _Inputs, end: Array, scale: Array, tolerance: Array | float) -> Array:
    """`end`, which `flow(*inputs)` gave, with its first derivatives in either mode."""
    return end


@flowed.def_jvp
def _flowed_jvp(primals: _Flowed, tangents: _Flowed) -> tuple[Array, Array]:
    inputs, end, scale, tolerance = primals
    if not jax.tree.leaves(tangents[0]):
        return end, jnp.zeros_like(end)
    moved = jax.tree.map(lambda _, tangent: tangent is not None, inputs, tangents[0])
    inputs = jax.tree.map(lambda x: _first_order_only(x) if eqx.is_inexact_array(x) else x, inputs)
    varied, fixed = eqx.partition(inputs, moved)
    point, unravel = ravel_pytree(varied)

    def moved_end(x: Array) -> Array:
        system, y, duration = eqx.combine(unravel(x), fixed)
        return run(system, scaled_start(system, y, scale), duration, tolerance, ties=True).y

    # Reverse mode cannot pass through the loop, but it can transpose a product with the Jacobian.
    jacobian = jax.jacfwd(moved_end)(point)
    return end, jacobian @ ravel_pytree(tangents[0])[0]


@jax.custom_jvp
def _first_order_only(x: Array) -> Array:
    return x


@_first_order_only.defjvp
def _refuse_second_order(primals: tuple[Array], tangents: tuple[Array]) -> NoReturn:
    raise InputError("the asymptotic phase has first derivatives only; phase_tensors gives more")
