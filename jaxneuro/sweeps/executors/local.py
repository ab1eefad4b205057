"""Running tiles on this machine: one thread for each core of a CPU, or for each GPU."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable

import jax

from ...grids.job import Job
from ...programs import Device
from .machine import (
    Devices,
    capacity_of,
    find_devices,
    matmul_precision,
    usable_cores,
    usable_memory,
)
from .tiles import Cancelled, Deliver, Tiles, run_tile

# A tile that is being compiled, or is one long program, cannot be stopped. It is left behind.
_PATIENCE_SECONDS = 1.0
# Windows delivers Ctrl-C only between waits.
_WAIT_SECONDS = 0.1


class Local:
    """This machine's devices."""

    def __init__(self, device: Devices | None) -> None:
        self._devices = find_devices(device)
        self.device: Device | None = self._devices[0]
        cores = usable_cores() if self._devices[0].platform == "cpu" else 0
        self.capacity = capacity_of(self._devices, max(len(self._devices), cores), usable_memory())

    def run(
        self, job: Job, tiles: Tiles, deliver: Deliver, advance: Callable[[float], None]
    ) -> None:
        waiting, cancelled = iter(tiles), threading.Event()
        outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        # A `with` block sets these for the caller's thread only.
        float64, precision = jax.enable_x64.value, matmul_precision(self.capacity.platform)

        def run_one(members: range, device: Device) -> None:
            shown = 0.0

            def tick(share: float) -> None:
                nonlocal shown
                if cancelled.is_set():
                    raise Cancelled
                advance((share - shown) * len(members))
                shown = share

            tick(0.0)
            deliver(members, run_tile(job, members, tiles.size, device, tick))
            tick(1.0)

        def work(device: Device) -> None:
            try:
                with jax.enable_x64(float64), jax.default_matmul_precision(precision):
                    for members in waiting:
                        run_one(members, device)
                outcomes.put(None)
            except BaseException as error:
                outcomes.put(error)

        threads = []
        try:
            for index in range(min(self.capacity.workers, len(tiles))):
                device = self._devices[index % len(self._devices)]
                thread = threading.Thread(target=work, args=(device,), daemon=True)
                thread.start()
                threads.append(thread)
            for _ in threads:
                if (error := _next(outcomes)) is not None:
                    raise error
        finally:
            cancelled.set()
            deadline = time.monotonic() + _PATIENCE_SECONDS
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))


def _next(outcomes: queue.SimpleQueue[BaseException | None]) -> BaseException | None:
    while True:
        with contextlib.suppress(queue.Empty):
            return outcomes.get(timeout=_WAIT_SECONDS)
