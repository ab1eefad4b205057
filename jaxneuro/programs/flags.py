"""Listing the flags that are set, where few are."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .tracing import any_in_batch

Listing = tuple[Int[Array, " n"], Int[Array, ""]]
FLAGGED, ANY_IN_RUN = "flagged", "any_in_run"
"""The names of their calls in a traced program."""
RUN = 16


@jax.jit
def flagged(flags: Bool[Array, " n"]) -> Listing:
    """Their places in rising order, followed by anything; and their number."""
    places = jnp.nonzero(flags, size=len(flags))[0]
    return places.astype(jnp.int32), flags.sum(dtype=jnp.int32)


def flagged_by_loop(flags: Bool[Array, " n"]) -> Listing:
    """The same for a kernel, in which a loop costs nothing: it skips the runs that have none."""
    size, zero = len(flags), jnp.zeros((), jnp.int32)
    padded = jnp.pad(flags, (0, -size % RUN))

    def run_at(start: Array) -> list[Array]:
        return [
            padded.at[start + step].get(mode="clip", wrap_negative_indices=False)
            for step in range(RUN)
        ]

    def is_blank(start: Array) -> Array:
        return (start < size) & ~any_in_run(padded, start)

    def skipped(start: Array) -> Array:
        return jax.lax.while_loop(lambda at: any_in_batch(is_blank(at)), lambda at: at + RUN, start)

    def take(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        start, places, count = loop
        counts = [count]
        for flag in run_at(start):
            counts.append(counts[-1] + flag)
        found = start + jnp.arange(RUN, dtype=jnp.int32)
        # Each write stands until a flag moves the count on.
        places = places.at[jnp.stack(counts[:-1])].set(found, mode="clip")
        return skipped(start + RUN), places, counts[-1]

    _, places, count = jax.lax.while_loop(
        lambda loop: any_in_batch(loop[0] < size),
        take,
        (skipped(zero), jnp.zeros(size + 1, jnp.int32), zero),
    )
    return places[:size], count


@jax.jit
def any_in_run(flags: Bool[Array, " n"], start: Array) -> Bool[Array, ""]:
    """For any of the members side by side, which share the `start`. The kernel needs one load."""
    return any_in_batch(jax.lax.dynamic_slice_in_dim(flags, start, RUN))
