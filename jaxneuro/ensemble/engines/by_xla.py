"""A tile's run by XLA: short segments, steered from Python.

Between segments the samples and events move to the host. So no length, neither of the run nor of
its lists of events, is part of the compiled program.
"""

import math
import threading
import time
from collections.abc import Callable

import jax
import numpy as np

from ...programs import Device, next_budget
from .. import program
from ..plan import Plan, Stops
from ..program import Ending, Run
from .events import EventLists

_SEGMENT_EVENTS = 66
_SEGMENT_SAMPLE_VALUES = 2**18
_MAX_SEGMENT_STOPS = 4096

# Threads that meet an uncompiled program at once would each compile it.
_compiling = threading.Lock()


class ByXla:
    def __init__(self, plan: Plan, sample_size: int, *, is_wide: bool = False) -> None:
        """A sample has `sample_size` values. A run that `is_wide` uses all cores for one member."""
        self._plan, self._sample_size, self._is_wide = plan, sample_size, is_wide
        self._budget = 1  # As last tuned. The first segment compiles.

    def run(
        self, run: Run, device: Device, tick: Callable[[float], None]
    ) -> tuple[Ending, dict[str, np.ndarray]]:
        """The ending, and the samples by name, with the members first."""
        plan, stops = self._plan, self._plan.stops()
        run = jax.tree.map(lambda x: jax.device_put(x, device) if hasattr(x, "dtype") else x, run)
        with _compiling:
            # Left uncommitted to the device, it would make the second segment compile again.
            carry = jax.device_put(program.start(run), device)
        row = len(run.keys) * self._sample_size
        window = max(1, min(_MAX_SEGMENT_STOPS, _SEGMENT_SAMPLE_VALUES // row)) if row else 4
        events = [None if latch is None else EventLists() for latch in carry.notes.latches]
        traces: dict[str, np.ndarray] = {}

        def advance(carry: program.Carry, passed: int, budget: int) -> program.Segment:
            ahead = Stops(*(np.resize(each[passed : passed + window], window) for each in stops))
            count = np.int32(min(window, len(stops.at) - passed))
            segment = program.wide_segment if self._is_wide else program.segment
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
            budget = next_budget(budget, int(done.iterations), time.perf_counter() - began)
            self._budget, first = budget, passed - plan.first_sample
            skipped = min(reached, max(0, -first))
            for name, rows in (item for each in done.samples for item in each.items()):
                if name not in traces:
                    shape = len(run.keys), plan.sample_count, *rows.shape[1:-1]
                    traces[name] = np.zeros(shape, rows.dtype)
                kept = np.moveaxis(np.asarray(rows)[skipped:reached], -1, 0)
                traces[name][:, first + skipped : first + reached] = kept
            for lists, buffer in zip(events, done.buffers, strict=True):
                if lists is not None and buffer is not None:
                    values = jax.tree.map(
                        lambda x: np.moveaxis(np.asarray(x), 0, -1), buffer.values
                    )
                    lists.extend(np.asarray(buffer.count), values)
            passed += reached
            tick(plan.share_done(float(done.slowest)))
            if math.isinf(done.slowest):  # Every member has failed.
                break
        gathered = tuple(lists and lists.padded() for lists in events)
        with _compiling:
            gathered = jax.tree.map(lambda x: np.moveaxis(x, -1, 0), gathered)
            return jax.device_get(program.finish(run, carry, gathered)), traces
