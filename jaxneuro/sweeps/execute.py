"""Running a job's tiles on the local cores and devices, and gathering their results."""

import concurrent.futures
import math
import os
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import psutil

from ..core.dataset import Labels
from ..core.errors import InputError
from ..core.job import Job
from .progress import progress_bar


class _Cancelled(Exception):
    """Another thread failed, or the user pressed Ctrl-C."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Execution:
    """Where a job runs and where its results go."""

    def __init__(self, *, store: Any, executor: Any, device: Any, progress: bool) -> None:
        if store is not None or executor is not None or device is not None:
            raise InputError("store, executor and device are not available")
        self._progress = progress
        self._devices = jax.local_devices()
        self.on_cpu = self._devices[0].platform == "cpu"
        self.workers = max(len(self._devices), usable_cores() if self.on_cpu else 0)

    def run(self, job: Job, labels: Labels) -> dict[str, Any]:
        """Every field of the job, in the grid's shape followed by its own."""
        size = job.grid.size
        _check_memory(job)
        arrays = {n: np.empty((size, *f.shape), f.dtype) for n, f in job.fields.items()}
        starts = iter(range(0, size, job.tile_size))
        lock, cancelled = threading.Lock(), threading.Event()

        def work(device: Any, advance: Callable[[float], None]) -> None:
            for start in starts:
                count, shown = min(job.tile_size, size - start), 0.0

                def tick(share: float, count: int = count) -> None:
                    nonlocal shown
                    if cancelled.is_set():
                        raise _Cancelled
                    advance((share - shown) * count)
                    shown = share

                # The last tile repeats its last member, so that it needs no program of its own.
                members = np.minimum(np.arange(start, start + job.tile_size), size - 1)
                results = job.run(members, device, tick)
                tick(1.0)
                with lock:
                    for name, values in results.items():
                        if job.fields[name].ragged:
                            arrays[name], values = _equally_long(arrays[name], values)
                        arrays[name][start : start + count] = values[:count]

        threads = min(self.workers, -(-size // job.tile_size))
        with (
            progress_bar(job.name, size, self._progress) as advance,
            concurrent.futures.ThreadPoolExecutor(threads) as pool,
        ):
            devices = [self._devices[index % len(self._devices)] for index in range(threads)]
            try:
                futures = [pool.submit(work, device, advance) for device in devices]
                for future in concurrent.futures.as_completed(futures):
                    future.result()
            finally:
                cancelled.set()
        return {n: array.reshape(job.grid.shape + array.shape[1:]) for n, array in arrays.items()}


def _equally_long(*arrays: np.ndarray) -> list[np.ndarray]:
    length = max(array.shape[-1] for array in arrays)
    return [
        array
        if array.shape[-1] == length
        else np.pad(
            array,
            [(0, 0)] * (array.ndim - 1) + [(0, length - array.shape[-1])],
            constant_values=np.nan,
        )
        for array in arrays
    ]


def _check_memory(job: Job) -> None:
    member = sum(math.prod(field.shape) * field.dtype.itemsize for field in job.fields.values())
    needed, free = member * job.grid.size, psutil.virtual_memory().available
    if 2 * needed > free:  # Results are held twice while they are gathered.
        raise InputError(
            f"the results would take {needed / 1e9:,.1f} GB, and there is room for "
            f"{free / 2e9:.1f} GB; raise save_every, record less, or give store= a Zarr folder"
        )
