"""A whole run as one pure function, for calls under `jit`, `vmap` and derivatives.

Its value comes from the same `while` loops as a plain call's. Reverse mode cannot pass through
those, so its derivative comes from the same steps in checkpointed scans.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.status import Status, first_failure
from ..core.types import NumericArray
from .derivative_limits import check_first_derivative
from .loops import bounded_while, checkpointed_scan
from .plan import Plan, Stops
from .program import Carry, Ending, Machine, Run, Samples
from .steps.recorder import Buffers, empty_buffers, flush

# A derivative needs a bound on the iterations between two stops. A member that passes it stalls.
_ADAPTIVE_ITERATIONS = 2**24
_RESET_ITERATIONS = 64


Outcome = tuple[Ending, Samples]


class Route(NamedTuple):
    """The stops of a run, and which of them give samples."""

    stops: Stops
    sampled: NumericArray


def run_whole(run: Run, plan: Plan, capacity: int) -> Outcome:
    """The ending, and the samples with the stops first and the members last."""
    stops = plan.stops()
    sampled = np.arange(plan.first_sample, plan.first_sample + plan.sample_count)
    if plan.scheme.adaptive:
        longest = np.diff(stops.at, prepend=plan.clock.t_start).max()
        share = longest / (plan.clock.t_end - plan.clock.t_start)
        side = 2 ** math.ceil(math.log2(max(_ADAPTIVE_ITERATIONS * share, 2**12)) / 3)
        widths = (side,) * 3
    else:
        stops, sampled, longest = _evenly_spaced(stops, sampled)
        widths = (longest,)
        if plan.scheme.resets:
            cells = max(1, run.tile.description.layout.size - plan.scheme.held)
            widths = (_RESET_ITERATIONS * min(math.isqrt(cells), 64), longest + 16)
    return _compiled(run, Route(stops, sampled), capacity, widths)


def _evenly_spaced(stops: Stops, sampled: np.ndarray) -> tuple[Stops, np.ndarray, int]:
    """More stops, so that none is far from the last. With a fixed step they change no number."""
    gaps = np.diff(stops.at, prepend=0)
    longest = int(min(gaps[2:].max(), math.isqrt(int(stops.at[-1])) + 1))
    pieces = np.maximum(1, -(-gaps // longest))
    places = np.cumsum(pieces) - 1
    before_end = np.repeat(places, pieces) - np.arange(places[-1] + 1)
    at = np.repeat(stops.at, pieces) - longest * before_end
    action = np.where(before_end == 0, np.repeat(stops.action, pieces), 0)
    return Stops(at.astype(np.int32), action.astype(np.int8)), places[sampled], longest


@eqx.filter_jit
def _compiled(run: Run, route: Route, capacity: int, widths: tuple[int, ...]) -> Outcome:
    ending, samples = _whole(run, route.stops, capacity, widths)
    return ending, jax.tree.map(lambda rows: rows[route.sampled], samples)


@eqx.filter_custom_jvp
def _whole(run: Run, stops: Stops, capacity: int, widths: tuple[int, ...]) -> Outcome:
    machine = Machine(run)
    done = machine.segment(machine.start(), stops, len(stops.at), None, capacity, pause=False)
    return _end(machine, done.carry, done.buffers, capacity), done.samples


@_whole.def_jvp
def _whole_jvp(
    primals: tuple[Run, Stops, int, tuple[int, ...]], tangents: tuple[Run, ...]
) -> tuple[Outcome, Outcome]:
    run, stops, capacity, widths = primals
    run = check_first_derivative(run, tangents[0])
    return eqx.filter_jvp(
        lambda varied: _scanned(varied, stops, capacity, widths), (run,), (tangents[0],)
    )


def _scanned(run: Run, stops: Stops, capacity: int, widths: tuple[int, ...]) -> Outcome:
    machine = Machine(run, differentiable=True)

    def to_stop(loop: tuple[Carry, Buffers], stop: Stops) -> tuple[tuple[Carry, Buffers], Samples]:
        at, action = map(jnp.asarray, stop)

        def iterate(inner: tuple[Carry, Buffers]) -> tuple[Carry, Buffers]:
            carry = machine.advance(inner[0], at)
            notes, buffers = flush(carry.notes, inner[1])
            return Carry(carry.position, notes), buffers

        carry, buffers = bounded_while(
            lambda inner: machine.is_short_of(inner[0], at), iterate, loop, widths
        )
        carry, sample = machine.arrive(machine.give_up(carry, at), action)
        return (carry, buffers), sample

    carry = machine.start()
    (carry, buffers), samples = checkpointed_scan(
        to_stop, (carry, empty_buffers(carry.notes, capacity)), stops
    )
    return _end(machine, carry, buffers, capacity), samples


def _end(machine: Machine, carry: Carry, buffers: Buffers, capacity: int) -> Ending:
    ending = machine.finish(carry, tuple(None if b is None else b.values for b in buffers))
    status: Array = ending.status
    for buffer in buffers:
        if buffer is not None:
            overflowed = (buffer.count > capacity).reshape(-1, len(status)).any(axis=0)
            status = first_failure(status, jnp.where(overflowed, Status.BUFFER_OVERFLOW, Status.OK))
    return ending._replace(status=status)
