"""A whole run by the kernel, as part of a traced program."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...programs import Arrays, Threads, launch
from ..plan import Stops
from ..program import Ending, Samples
from .member import Limits, Opened, Standing

_NEVER_FULL = np.iinfo(np.int32).max


def staged_run(
    parts: Opened, stops: Stops, sample_count: int, capacity: int, threads: int | None
) -> tuple[Ending, Samples, Any]:
    """The ending, the samples and the counts of events, with the members first.

    Without `threads` it runs on a GPU, where one launch must do, so steps burn no fuel.
    """
    programs, inputs, is_own = parts
    count = next(len(leaf) for leaf, flag in zip(inputs, is_own, strict=True) if flag)
    carried = jax.tree.leaves(programs.start.mapped(inputs, is_own, count))
    rest = jax.tree.leaves(programs.resume.results)[len(carried) :]
    limits = Limits(len(stops.at), capacity, _NEVER_FULL, threads is not None)
    arrays = Arrays(
        [*inputs, *map(jnp.int32, limits)],
        [*carried, *(jnp.zeros((count, *each.shape), each.dtype) for each in rest)],
        [*stops, *programs.blank_ports(jnp, count, sample_count, capacity)],
    )
    on = (
        None
        if threads is None
        else Threads(threads, len(carried) + Standing._fields.index("is_finished"))
    )
    everyone, fuel = jnp.ones(count, bool), jnp.int32(1)
    arrays = launch(programs.resume, parts.resume_is_own, arrays, everyone, fuel, on=on)
    progress, standing = programs.split_results(arrays.results)
    samples, events = programs.split_ports(arrays.ports)
    results = ({},) * len(samples)
    if finish := programs.finish(events):
        own: list[Array] = jax.tree.leaves((progress.carry.notes.memories, events))
        results = finish.mapped([*inputs, *own], (*is_own, *[True] * len(own)), count)
    return Ending(standing.y, standing.status, results), samples, progress.counts
