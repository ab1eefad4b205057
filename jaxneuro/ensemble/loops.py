"""Loops that reverse-mode differentiation can pass through, in bounded memory."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Carry = TypeVar("Carry")
Input = TypeVar("Input")
Output = TypeVar("Output")

_MAX_FLAT_SCAN = 1024


def bounded_while(
    keep_going: Callable[[Carry], Array],
    body: Callable[[Carry], Carry],
    carry: Carry,
    widths: Sequence[int],
) -> Carry:
    """A `while_loop` of at most prod(widths) iterations, which stores sum(widths) carries.

    It is a tree of scans in which a branch skips each subtree that comes after the end.
    """

    def subtree(state: Carry) -> Carry:
        return bounded_while(keep_going, body, state, widths[1:]) if widths[1:] else body(state)

    def visit(state: Carry, _: None) -> tuple[Carry, None]:
        return lax.cond(keep_going(state), subtree, lambda same: same, state), None

    return lax.scan(jax.checkpoint(visit, prevent_cse=False), carry, length=widths[0])[0]


def checkpointed_scan(
    body: Callable[[Carry, Input], tuple[Carry, Output]], carry: Carry, inputs: Input
) -> tuple[Carry, Output]:
    """A `scan` that stores about √length carries if it is long. It pads the inputs with zeros."""
    length = len(jax.tree.leaves(inputs)[0])
    step = jax.checkpoint(body, prevent_cse=False)
    if length <= _MAX_FLAT_SCAN:
        return lax.scan(step, carry, inputs)
    width = math.isqrt(length - 1) + 1
    blocks = jax.tree.map(lambda x: jnp.pad(x, (0, -length % width)).reshape(-1, width), inputs)
    block = jax.checkpoint(lambda state, part: lax.scan(step, state, part), prevent_cse=False)
    carry, outputs = lax.scan(block, carry, blocks)
    return carry, jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:length], outputs)
