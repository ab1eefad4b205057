"""A whole run as one pure function, for calls under `jit`, `vmap` and derivatives.

Its value comes from the kernel, or from the same `while` loops as XLA's plain call. Reverse mode
can pass through neither, so its derivative comes from the same steps in checkpointed scans.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.status import Status, first_failure
from ..core.types import NumericArray
from ..programs import by_platform, is_gpu, is_sharded
from .derivative_limits import check_first_derivative
from .engines.member import opened
from .engines.staged import staged_run
from .loops import bounded_while, checkpointed_scan
from .plan import Plan, Stops
from .program import Carry, Ending, Machine, Run, Samples, with_stimuli_prepared
from .steps.lanes import members_first
from .steps.recorder import Buffers, empty_buffers, flush

# A derivative needs a bound on the iterations between two stops. A member that passes it stalls.
_ADAPTIVE_ITERATIONS = 2**24
_RESET_ITERATIONS = 64


Outcome = tuple[Ending, Samples]


class Route(NamedTuple):
    """The stops of a run; those of its derivative, and which of these give samples."""

    stops: Stops
    spaced: Stops
    sampled: NumericArray


class Place(NamedTuple):
    kernel_on: tuple[str, ...]
    """The platforms on which the kernel is to run."""
    threads: int
    precision: str | None
    """Of XLA's products of matrices."""


class Settings(NamedTuple):
    capacity: int
    """Of each list of events."""
    widths: tuple[int, ...]
    """Of the derivative's scans between two stops."""
    place: Place


def run_whole(run: Run, plan: Plan, capacity: int, place: Place) -> Outcome:
    """The ending and the samples, with the members first."""
    stops = spaced = plan.stops()
    sampled = np.arange(plan.first_sample, plan.first_sample + plan.sample_count)
    if plan.scheme.adaptive:
        longest = np.diff(stops.at, prepend=plan.clock.t_start).max()
        share = longest / (plan.clock.t_end - plan.clock.t_start)
        side = 2 ** math.ceil(math.log2(max(_ADAPTIVE_ITERATIONS * share, 2**12)) / 3)
        widths = (side,) * 3
    else:
        spaced, sampled, longest = _evenly_spaced(stops, sampled)
        widths = (longest,)
        if plan.scheme.resets:
            cells = max(1, run.tile.description.layout.size - plan.scheme.held)
            widths = (_RESET_ITERATIONS * min(math.isqrt(cells), 64), longest + 16)
    return _compiled(run, Route(stops, spaced, sampled), Settings(capacity, widths, place))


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
def _compiled(run: Run, route: Route, settings: Settings) -> Outcome:
    return _whole(run, route, settings)


@eqx.filter_custom_jvp
def _whole(run: Run, route: Route, settings: Settings) -> Outcome:
    (capacity, _, place), sample_count = settings, len(route.sampled)
    traced, fixed = eqx.partition((run, route.stops), eqx.is_array)
    leaves, structure = jax.tree.flatten(traced)

    def on(platform: str | None, *leaves: Array) -> Outcome:
        run, stops = eqx.combine(jax.tree.unflatten(structure, leaves), fixed)
        if platform is None or platform not in place.kernel_on:
            with jax.default_matmul_precision(place.precision):
                return _by_xla(run, stops, sample_count, capacity)
        parts = opened(with_stimuli_prepared(run))
        threads = None if is_gpu(platform) else place.threads
        ending, samples, counts = staged_run(parts, stops, sample_count, capacity, threads)
        return _overflowed(ending, counts, capacity), samples

    def flat(platform: str | None) -> Callable[..., list[Array]]:
        return lambda *leaves: jax.tree.leaves(on(platform, *leaves))

    if not place.kernel_on or is_sharded(leaves):
        return on(None, *leaves)
    shapes = jax.eval_shape(functools.partial(on, place.kernel_on[0]), *leaves)
    programs = opened(with_stimuli_prepared(run, shapes_only=True)).programs
    results = by_platform(flat, leaves, jax.tree.leaves(shapes), f"{programs.digest} {capacity}")
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _by_xla(run: Run, stops: Stops, sample_count: int, capacity: int) -> Outcome:
    machine, first = Machine(run), Plan.first_sample
    done = machine.segment(machine.start(), stops, len(stops.at), None, capacity, pause=False)
    samples = jax.tree.map(lambda rows: rows[first : first + sample_count], done.samples)
    return _end(machine, done.carry, done.buffers, capacity), members_first(samples)


@_whole.def_jvp
def _whole_jvp(
    primals: tuple[Run, Route, Settings], tangents: tuple[Run, ...]
) -> tuple[Outcome, Outcome]:
    run, route, settings = primals

    def outcome(varied: Run) -> Outcome:
        ending, samples = _scanned(varied, route.spaced, settings.capacity, settings.widths)
        return ending, members_first(jax.tree.map(lambda rows: rows[route.sampled], samples))

    with jax.default_matmul_precision(settings.place.precision):
        return eqx.filter_jvp(outcome, (check_first_derivative(run, tangents[0]),), (tangents[0],))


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
    return _overflowed(ending, members_first([b and b.count for b in buffers]), capacity)


def _overflowed(ending: Ending, counts: Any, capacity: int) -> Ending:
    status: Array = ending.status
    for count in jax.tree.leaves(counts):
        overflowed = (count > capacity).reshape(len(status), -1).any(axis=1)
        status = first_failure(status, jnp.where(overflowed, Status.BUFFER_OVERFLOW, Status.OK))
    return ending._replace(status=status)
