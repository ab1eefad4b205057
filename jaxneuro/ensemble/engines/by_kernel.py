"""A tile's run by the kernel, which returns to Python about ten times a second."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ...programs import FIRST_BUDGET, Arrays, Device, as_host_array, is_gpu, launch, next_budget
from ..plan import Plan
from ..program import Ending, Run, with_stimuli_prepared
from .events import EventLists
from .member import Limits, Opened, Progress, Standing, opened

_SEGMENT_EVENTS = 64
# A last member goes on alone if it needs this long, which pays for compiling once more.
_LONELY_SECONDS = 1.0


def run_by_kernel(
    run: Run, plan: Plan, device: Device, tick: Callable[[float], None], *, wanted: int
) -> tuple[Ending, dict[str, np.ndarray]]:
    """The ending, and the samples by name. The members after the `wanted` ones repeat the last."""
    programs, _, is_own = parts = opened(with_stimuli_prepared(run))
    count, stops = len(run.keys), plan.stops()
    inputs = [as_host_array(leaf) for leaf in parts.arrays]
    started = programs.start.on_host(inputs, is_own, count)
    results = programs.resume.blank(count)
    carried = jax.tree.leaves(started)
    results[: len(carried)] = carried
    limits = Limits(len(stops.at), _SEGMENT_EVENTS, _SEGMENT_EVENTS, 1)
    ports = [stops.at.astype(programs.stop_type), stops.action]
    ports += programs.blank_ports(np, count, plan.sample_count, _SEGMENT_EVENTS)
    arrays = Arrays([*inputs, *(np.asarray(x, np.int32) for x in limits)], results, ports)
    place = _OnGpu(parts, arrays, device) if is_gpu(device.platform) else _OnCpu(parts, arrays)

    lists = [None if shapes is None else EventLists() for shapes in programs.events]
    waiting, budget = np.arange(count) < wanted, FIRST_BUDGET
    while waiting.any():
        place.prepare()
        began = time.perf_counter()
        turns = place.visit(waiting, budget)
        seconds = time.perf_counter() - began
        progress, standing = place.results()
        events = programs.split_ports(place.arrays.ports)[1]
        for own, counts, values in zip(lists, progress.counts, events, strict=True):
            if own is not None:
                own.extend(np.asarray(counts), values)
        place.empty_lists()
        waiting &= ~np.asarray(standing.is_finished)
        shares = np.where(waiting, plan.share_done(np.asarray(standing.t)), 1)[:wanted]
        budget = next_budget(budget, turns, seconds)
        place.note(waiting, float(shares.min()), seconds)
        tick(float(shares.mean()))

    progress, standing = jax.device_get(place.results())
    events = tuple(own and own.padded() for own in lists)
    results = ({},) * len(run.records)
    if finish := programs.finish(events):
        own = jax.tree.leaves((progress.carry.notes.memories, events))
        flags = (*is_own, *[True] * len(own))
        results = finish.on_host([*inputs, *own], flags, count)
    samples = programs.split_ports(place.arrays.ports)[0]
    traces = {name: np.asarray(rows) for each in samples for name, rows in each.items()}
    return Ending(standing.y, standing.status, results), traces


class _Place:
    """Where a tile's arrays are, and how the kernel is called on them."""

    def __init__(self, parts: Opened, arrays: Arrays) -> None:
        self._programs, self._is_own, self.arrays = parts.programs, parts.resume_is_own, arrays

    def results(self) -> tuple[Progress, Standing]:
        return self._programs.split_results(self.arrays.results)

    def prepare(self) -> None:
        """Compile, so that the visit's time says how fast it is."""

    def note(self, waiting: np.ndarray, least_share: float, seconds: float) -> None:
        """Take in how a segment went."""


class _OnCpu(_Place):
    def __init__(self, parts: Opened, arrays: Arrays) -> None:
        super().__init__(parts, arrays)
        self._kernel = parts.programs.resume.kernel(self._is_own)
        self._lanes, self._share = self._kernel.lanes(len(arrays.results[0])), 0.0

    def prepare(self) -> None:
        self._kernel.native(self._lanes)

    def visit(self, waiting: np.ndarray, fuel: int) -> int:
        listed = self.arrays.listed(len(self._is_own))
        return fuel - self._kernel.run(listed, np.flatnonzero(waiting), fuel, self._lanes)

    def note(self, waiting: np.ndarray, least_share: float, seconds: float) -> None:
        gained, self._share = least_share - self._share, least_share
        is_slow = seconds * (1 - least_share) > _LONELY_SECONDS * gained
        # Only unrolled code gives the same bits in any number of lanes.
        can_narrow = waiting.sum() == 1 and not self._kernel.has_loops
        if can_narrow and (is_slow or self._kernel.is_compiled(1)):
            self._lanes = 1

    def empty_lists(self) -> None:
        for counts in jax.tree.leaves(self.results()[0].counts):
            counts[...] = 0


class _OnGpu(_Place):
    def __init__(self, parts: Opened, arrays: Arrays, device: Device) -> None:
        super().__init__(parts, jax.device_put(arrays, device))
        self._device = device

    def visit(self, waiting: np.ndarray, fuel: int) -> int:
        inputs, *changing = self.arrays
        changing = _launched(
            self._programs.resume, self._is_own, changing, inputs, waiting, np.int32(fuel)
        )
        self.arrays = Arrays(inputs, *jax.block_until_ready(changing))
        return fuel

    def empty_lists(self) -> None:
        progress, standing = self.results()
        zeros = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), progress.counts)
        progress = progress._replace(counts=jax.device_put(zeros, self._device))
        self.arrays = self.arrays._replace(results=jax.tree.leaves((progress, standing)))


@functools.partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def _launched(
    program: Any, is_own: tuple[bool, ...], changing: Any, inputs: Any, waiting: Any, fuel: Any
) -> Any:
    return launch(program, is_own, Arrays(inputs, *changing), waiting, fuel, on=None)[1:]
