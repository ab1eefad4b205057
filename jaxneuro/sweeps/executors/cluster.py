"""Running tiles on a Dask cluster. Results come back to the caller, who alone writes the store."""

import concurrent.futures
import contextlib
import functools
import itertools
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import jax

from ...core.errors import ComputationError, InputError, JaxneuroError
from ...grids.job import ENGINE, Capacity, Job
from ...grids.own_code import own_code
from ...grids.provenance import versions
from .machine import Devices, capacity_of, find_devices, matmul_precision, usable_memory
from .tiles import Cancelled, Deliver, Results, Tiles, run_tile

if TYPE_CHECKING:
    from distributed import Client

# Dask spreads tasks best when they depend on nothing, so a small job travels with each.
_INLINE_BYTES = 2**18
_TASKS_PER_THREAD = 3
_POLL_SECONDS = 1.0
# Dask moves a task whose worker died, but by default gives up on one that raised.
_RETRIES = 2

_Digests = tuple[tuple[str, str], ...]

_unpacking = threading.Lock()
_turns = itertools.count()
_thread = threading.local()


def import_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'jaxneuro[cluster]'") from None
    return distributed


class _Order(NamedTuple):
    """What all the tasks of a run share, besides the job."""

    name: str
    fingerprint: _Digests
    """The job's, and the libraries' versions."""
    float64: bool
    precision: str | None
    """Of products of matrices, as the caller has set it."""
    device: str | None
    tile_size: int


class Cluster:
    """The workers of a Dask client."""

    device = None

    def __init__(self, client: "Client", device: Devices | None) -> None:
        self._dask = import_distributed()
        if not isinstance(client, self._dask.Client) or client.asynchronous:
            raise InputError(
                "executor must be a blocking Dask Client, such as "
                f"distributed.Client('tcp://HOST:8786'); got {client!r}"
            )
        if client.status != "running":
            raise InputError("the Dask client is closed; make a new one")
        if device is not None and not isinstance(device, str):
            raise InputError(f"with executor, give device as a name such as 'gpu'; got {device!r}")
        self._client, self._device = client, device
        with self._explaining():
            if not self._threads():
                print("waiting for a Dask worker...", file=sys.stderr)
            # As a task, the question also makes an adaptive cluster start its first worker.
            asked = client.submit(_worker_capacity, device, pure=False, retries=_RETRIES)
            # This wait wakes often. Windows delivers Ctrl-C only between waits.
            capacity = next(self._dask.as_completed([asked], loop=client.loop)).result()
            self.capacity: Capacity = capacity._replace(workers=max(1, self._threads()))

    def _threads(self) -> int:
        threads: Any = self._client.nthreads()  # Dask declares a coroutine, even when it blocks.
        return sum(threads.values())

    def run(
        self, job: Job, tiles: Tiles, deliver: Deliver, advance: Callable[[float], None]
    ) -> None:
        from .shipping import pack

        client, packed = self._client, pack(job)
        name, fingerprint = f"jaxneuro-{uuid.uuid4().hex}", job.fingerprint() | versions()
        order = _Order(
            name,
            tuple(fingerprint.items()),
            jax.enable_x64.value,
            jax.default_matmul_precision.value,
            self._device,
            tiles.size,
        )
        waiting, running = iter(tiles), {}
        with self._explaining():
            wanted = self._dask.Event(name, client)
            wanted.set()
            try:
                if len(packed) > _INLINE_BYTES:
                    # Unlike scattered data, a task is made again if its worker dies.
                    packed = client.submit(bytes, packed, key=f"{name}-job", retries=_RETRIES)
                finished = self._dask.as_completed(loop=client.loop)
                for window in self._windows():
                    for members in itertools.islice(waiting, max(0, window - len(running))):
                        key = (f"{job.name}-{name}", members.start)
                        future = client.submit(
                            _run_on_worker, packed, order, members, key=key, retries=_RETRIES
                        )
                        running[future] = members
                        finished.add(future)
                    if not running:
                        break
                    future = next(finished)
                    deliver(running[future], future.result())
                    advance(len(running.pop(future)))
            finally:
                if client.status == "running":
                    with contextlib.suppress(OSError):
                        client.cancel(list(running))
                        wanted.clear()

    def _windows(self) -> Iterator[int]:
        """How many tasks to keep submitted. It follows the cluster as that grows."""
        while True:
            window = _TASKS_PER_THREAD * max(self._threads(), 4)
            until = time.monotonic() + _POLL_SECONDS
            while time.monotonic() < until:
                yield window

    @contextlib.contextmanager
    def _explaining(self) -> Generator[None]:
        try:
            yield
        except JaxneuroError:
            raise
        except self._dask.KilledWorker as error:
            raise ComputationError(
                "one tile ended several workers in turn; give them more memory, and see their logs"
            ) from error
        except ImportError as error:
            raise InputError(
                f"a worker cannot import what the run needs ({error}); install it on every worker"
            ) from error
        except (concurrent.futures.CancelledError, self._dask.comm.CommClosedError) as error:
            raise ComputationError(
                "the Dask scheduler was lost, or it cancelled the run; a store keeps its finished "
                "chunks, and the same call again resumes"
            ) from error


def _worker_capacity(device: str | None) -> Capacity:
    worker = import_distributed().get_worker()
    memory = min(worker.memory_manager.memory_limit or sys.maxsize, usable_memory())
    return capacity_of(find_devices(device), worker.state.nthreads, memory)


def _run_on_worker(packed: bytes, order: _Order, members: range) -> Results:
    dask, devices = import_distributed(), find_devices(order.device)
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    asked = time.monotonic()

    def tick(_share: float) -> None:
        # Dask cannot stop a task that has begun, so the task asks whether it is still wanted.
        nonlocal asked
        if time.monotonic() - asked > _POLL_SECONDS:
            if not dask.Event(order.name, dask.get_client()).is_set():
                raise Cancelled
            asked = time.monotonic()

    with jax.enable_x64(order.float64), jax.default_matmul_precision(order.precision):
        with _unpacking:
            job = _unpack(packed, order)
        device = devices[_thread.turn % len(devices)]
        with jax.default_matmul_precision(matmul_precision(device.platform)):
            return run_tile(job, members, order.tile_size, device, tick)


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes, order: _Order) -> Job:
    import cloudpickle

    wanted = dict(order.fingerprint)
    _refuse_other_software(wanted)
    job = cloudpickle.loads(packed)
    for name, digest in job.fingerprint().items():
        if digest != wanted.get(name):
            raise InputError(
                f"the {name} changed on the way to a worker; install the same versions of your "
                "own packages everywhere, and restart the workers"
            )
    return job


def _refuse_other_software(wanted: dict[str, str]) -> None:
    changes = [
        f"{name} {version} where the caller has {wanted.get(name, 'another')}"
        for name, version in versions().items()
        if version != wanted.get(name)
    ]
    if not changes and wanted.get(ENGINE) != own_code():
        changes = ["other code of jaxneuro than the caller, under the same version number"]
    if changes:
        raise InputError(
            f"a worker has {', '.join(changes)}, so its numbers could differ; install the same "
            "everywhere, and restart the workers"
        )
