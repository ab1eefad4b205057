"""A simulation as a job: each tile runs in short segments, steered from Python.

Between segments the samples and events move to the host, progress is shown and Ctrl-C is heard.
So no length, neither of the run nor of its lists of events, is part of the compiled program.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..core.types import Attrs, Coords
from ..grids.job import Capacity, power_of_two
from ..grids.provenance import job_fingerprint
from ..programs import Device
from . import program
from .plan import Stops
from .simulation import Simulation
from .steps.recorder import Buffer

_SEGMENT_SECONDS = 0.1
_SEGMENT_EVENTS = 66
_SEGMENT_SAMPLE_VALUES = 2**18
_MAX_SEGMENT_STOPS = 4096
# State values in a tile. On a CPU, the stages of a step should stay in the second-level cache.
_CPU_TILE_VALUES, _CPU_TILE_MEMBERS = 8192, 1024
_GPU_TILE_VALUES = 2**21
_TINY_STATE, _WIDE_STATE = 3, 2**16
# The compiler does not vectorise across fewer members than this.
_FEWEST_LANES = 32
# Starting a step's kernels takes about as long as stepping this many values.
_STEP_OVERHEAD = 100
_MAX_PADDED_SAMPLES = 10**4
_STATE_COPIES = 64  # A solver's stages, the records' memories and the buffers of events.

# Threads that meet an uncompiled program at once would each compile it.
_compiling = threading.Lock()


class SimulationJob:
    """Implements `grids.job.Job`."""

    name = "simulate"

    def __init__(self, simulation: Simulation, capacity: Capacity) -> None:
        self.simulation, self.grid = simulation, simulation.grid
        self.tile_size = _tile_size(simulation, capacity)
        self.fields = simulation.fields(self.tile_size)
        self.working_bytes = _STATE_COPIES * simulation.state_size * 8
        self._budget = 1  # The steps in a segment, as last tuned. The first one compiles.

    @property
    def coords(self) -> Coords:
        return self.simulation.coords()

    def provenance(self) -> Attrs:
        return self.simulation.provenance()

    def fingerprint(self) -> dict[str, str]:
        return job_fingerprint(self.simulation.fingerprint())

    def run(
        self, members: np.ndarray, device: Device, tick: Callable[[float], None]
    ) -> dict[str, np.ndarray]:
        plan = self.simulation.plan
        run = jax.tree.map(
            lambda leaf: jax.device_put(leaf, device) if hasattr(leaf, "dtype") else leaf,
            self.simulation.run_of(members),
        )
        with _compiling:
            # Left uncommitted to the device, it would make the second segment compile again.
            carry = jax.device_put(program.start(run), device)
        stops = plan.stops()
        sampled = {n: f for n, f in self.fields.items() if f.dims[:1] == ("time",)}
        traces = {n: np.empty((len(members), *f.shape), f.dtype) for n, f in sampled.items()}
        row = len(members) * sum(math.prod(field.shape[1:]) for field in sampled.values())
        window = max(1, min(_MAX_SEGMENT_STOPS, _SEGMENT_SAMPLE_VALUES // row)) if row else 4
        events = [None if latch is None else _EventLists() for latch in carry.notes.latches]

        segment = program.segment
        if self.grid.size == 1 and self.simulation.state_size > _WIDE_STATE:
            segment = program.wide_segment
        elif len(members) * self.simulation.state_size <= _TINY_STATE:
            segment = program.tiny_segment

        def advance(carry: program.Carry, passed: int, budget: int) -> program.Segment:
            ahead = Stops(
                *(np.resize(column[passed : passed + window], window) for column in stops)
            )
            count = np.int32(min(window, len(stops.at) - passed))
            return segment(run, carry, ahead, count, np.int32(budget), _SEGMENT_EVENTS)

        passed, budget = 0, self._budget
        while passed < len(stops.at):
            began = time.perf_counter()
            if budget == 1:
                with _compiling:
                    done = advance(carry, passed, budget)
                began = time.perf_counter()
            else:
                done = advance(carry, passed, budget)
            carry, reached = done.carry, int(done.stops_reached)
            pace = int(done.iterations) / (time.perf_counter() - began)
            budget = int(np.clip(pace * _SEGMENT_SECONDS, 2, min(64 * budget, 2**30)))
            self._budget = budget
            skipped = min(reached, max(0, plan.first_sample - passed))
            place = slice(
                passed + skipped - plan.first_sample, passed + reached - plan.first_sample
            )
            for samples in done.samples if reached > skipped else ():
                for name, rows in samples.items():
                    traces[self.simulation.public(name)][:, place] = np.moveaxis(
                        np.asarray(rows)[skipped:reached], -1, 0
                    )
            for lists, buffer in zip(events, done.buffers, strict=True):
                if lists is not None and buffer is not None:
                    lists.extend(buffer)
            passed += reached
            span = float(plan.clock.t_end - plan.clock.t_start)
            share = (float(done.slowest) - float(plan.clock.t_start)) / span
            tick(min(share, 1.0))
            if math.isinf(share):  # Every member has failed.
                break
        gathered = tuple(None if lists is None else lists.padded() for lists in events)
        with _compiling:
            ending = jax.device_get(program.finish(run, carry, gathered))
        return {n: np.asarray(x) for n, x in self.simulation.outputs(ending, traces).items()}


def _tile_size(simulation: Simulation, capacity: Capacity) -> int:
    plan, members = simulation.plan, simulation.grid.size
    if not plan.scheme.on_cpu:
        return capacity.tile_size(members, power_of_two(_GPU_TILE_VALUES // simulation.state_size))
    moving = max(1, simulation.state_size - plan.scheme.held)
    fitting = power_of_two(min(_CPU_TILE_MEMBERS, _CPU_TILE_VALUES // moving))
    if 2 * fitting < _FEWEST_LANES:
        return 1  # A network's cells fill the lanes.
    size = capacity.tile_size(members, max(fitting, _FEWEST_LANES))
    if size >= _FEWEST_LANES:
        return size
    one_by_one = -(-members // capacity.workers) * (_STEP_OVERHEAD + moving)
    if one_by_one <= _STEP_OVERHEAD + _FEWEST_LANES * moving:
        return 1
    return _FEWEST_LANES if plan.sample_count <= _MAX_PADDED_SAMPLES else size


class _EventLists:
    """The events of one record, gathered over the segments of a tile."""

    def __init__(self) -> None:
        self._parts: list[tuple[tuple[np.ndarray, ...], list[np.ndarray]]] = []
        self._totals = np.zeros((), int)

    def extend(self, buffer: Buffer) -> None:
        counts, self._blank = np.asarray(buffer.count), buffer.values
        rows, *lists = np.nonzero(np.moveaxis(np.arange(counts.max()) < counts[..., None], -1, 0))
        self._totals = self._totals + 0 * counts
        values = [np.asarray(leaf)[(rows, *lists)] for leaf in jax.tree.leaves(buffer.values)]
        self._parts.append(((self._totals[tuple(lists)] + rows, *lists), values))
        self._totals = self._totals + counts

    def padded(self) -> Any:
        """Events first, then NaN, to a length from a short series: each length compiles anew."""
        length = 64 * 4 ** math.ceil(math.log(max(self._totals.max() / 64, 1), 4))
        leaves, structure = jax.tree.flatten(self._blank)
        arrays = [np.full((length, *self._totals.shape), np.nan, leaf.dtype) for leaf in leaves]
        for places, values in self._parts:
            for array, part in zip(arrays, values, strict=True):
                array[places] = part
        return jax.tree.unflatten(structure, arrays)
