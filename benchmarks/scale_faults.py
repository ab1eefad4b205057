"""Kill a stored sweep, fill its disk, damage it and take its worker away; then compare it.

Each trial raises if a finished chunk was lost or rewritten, if a wrong number could be read, or if
the final store differs by a byte from an undisturbed run's. The tests run them with fewer kills.
They need Linux.
"""

import contextlib
import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray

_MODEL = """
import jax.numpy as jnp
import jaxneuro as jn
from relaxation import recovery

class Cell(jn.Model):
    variables = ("v", "w")
    current: float = 0.5
    sigma: float = 0.0

    def drift(self, t, y):
        v, w = y
        return jnp.array([v - v**3 / 3 - w + self.current, recovery(v, w)])

    def diffusion(self, t, y):
        return jnp.array([[self.sigma], [0.0]])

    def initial_state(self):
        return jnp.array([-1.0, 1.0])
"""
_NEIGHBOUR = "def recovery(v, w):\n    return 0.08 * (v + 0.7 - 0.8 * w)\n"
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def wait_for(condition: Callable[[], Any], process: subprocess.Popen) -> None:
    deadline = time.monotonic() + 180
    while not condition():
        if process.poll() is not None and not condition():
            raise AssertionError(f"it ended too soon: {process.communicate()[1]}")
        require(time.monotonic() < deadline, "nothing happened for three minutes")
        time.sleep(0.005)


def contents(store: Path) -> dict[str, bytes]:
    files = (file for file in store.rglob("*") if file.is_file() and file.name != "lock")
    return {file.relative_to(store).as_posix(): file.read_bytes() for file in files}


def finished_chunks(store: Path) -> dict[Path, int]:
    """When each finished chunk was written."""
    return {file: file.stat().st_mtime_ns for file in store.glob("status/c/*/*")}


@contextlib.contextmanager
def running(*arguments: Any, **options: Any) -> Iterator[subprocess.Popen]:
    """A Python process, which does not outlive the block."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            # On many cores, the run would be over before anything could be done to it.
            os.sched_setaffinity(process.pid, sorted(os.sched_getaffinity(0))[:2])
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def cluster(folder: Path) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """The address of a scheduler on the loopback interface, and its two workers."""
    from distributed import Client

    file = folder / "scheduler.json"
    options = {"cwd": folder, "stderr": subprocess.DEVNULL}
    scheduler = ["-m", "dask", "scheduler", *_LOOPBACK, "--port", "0", "--scheduler-file", file]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(running(*scheduler, **options))
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), process)
        address = json.loads(file.read_text())["address"]
        worker = ["-m", "dask", "worker", address, *_LOOPBACK, "--no-nanny", "--nthreads", "1"]
        worker += ["--local-directory", folder]
        workers = [stack.enter_context(running(*worker, **options)) for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


class Sweep:
    """A noisy sweep from the command line, with traces and spikes, and its undisturbed store."""

    def __init__(self, folder: Path, chunks: int, t_end: int) -> None:
        self.folder = folder
        (folder / "cell.py").write_text(_MODEL)
        (folder / "relaxation.py").write_text(_NEIGHBOUR)
        self.arguments = ["sweep", f"{folder / 'cell.py'}:Cell", "--set", "sigma=0.1"]
        self.arguments += ["--over", f"current=0.3:1.2:{chunks}", "--trials", "1024"]
        self.arguments += ["--t-end", t_end, "--dt", "0.05", "--save-every", t_end / 10]
        self.arguments += ["--trace", "v", "--measure", "spikes"]
        self.undisturbed = folder / "undisturbed.zarr"
        self.finish(self.undisturbed)
        self._expected = xarray.open_zarr(self.undisturbed, chunks=None).load()

    def start(self, store: Path, *more: str, **variables: str) -> Any:
        environment = os.environ | {"XDG_CACHE_HOME": str(self.folder)} | variables
        return running("-m", "jaxneuro", *self.arguments, "--out", store, *more, env=environment)

    def finish(self, store: Path, *more: str, **variables: str) -> str:
        """Run to the end, and give what was said on the way."""
        with self.start(store, *more, **variables) as process:
            said = process.communicate()[1]
        require(process.returncode == 0, said)
        return said

    def check(self, store: Path, earlier: dict[Path, int]) -> dict[Path, int]:
        """Read a store with plain xarray, and give its finished chunks."""
        finished = finished_chunks(store)
        require(earlier.items() <= finished.items(), "a finished chunk was lost or rewritten")
        if finished or (store / "zarr.json").exists():
            found = xarray.open_zarr(store, chunks=None).load()
            done = found["status"].values == 0
            require((found["status"].values[~done] == 1).all(), "a member has a wrong status")
            for name in ("v", "spikes", "final_state"):
                values, expected = found[name].values, self._expected[name].values
                expected, beyond = np.split(expected, [values.shape[-1]], axis=-1)
                right = (values == expected) | np.isnan(values) & np.isnan(expected)
                require(right[done].all() and np.isnan(beyond[done]).all(), f"{name} is wrong")
                require((right | np.isnan(values)).all(), f"an unfinished {name} is not NaN")
        return finished

    def check_final(self, store: Path, earlier: dict[Path, int]) -> None:
        self.check(store, earlier)
        ours, theirs = contents(store), contents(self.undisturbed)
        different = sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))
        require(not different, f"these differ from an undisturbed run's: {different[:10]}")


def wait_for_chunks(store: Path, count: int, process: subprocess.Popen) -> None:
    wait_for(lambda: len(finished_chunks(store)) >= count, process)


def kill(sweep: Sweep, store: Path, moments: int) -> dict[Path, int]:
    """kill -9 at random: as the store is made or reopened, or within the next few chunks."""
    chance, finished = random.Random(0), {}
    for moment in range(moments):
        with sweep.start(store) as process:
            if moment % 4 == 0:
                (store / "_jaxneuro/lock").unlink(missing_ok=True)
                wait_for((store / "_jaxneuro/lock").exists, process)
            else:
                wait_for_chunks(store, len(finished) + chance.randint(1, 3), process)
            time.sleep(chance.uniform(0, 0.03) * chance.random())
            process.kill()
            require(process.wait() == -signal.SIGKILL, "it finished before it was killed")
        finished = sweep.check(store, finished)
    return finished


def fill_disk(sweep: Sweep, store: Path, finished: dict[Path, int]) -> dict[Path, int]:
    """In mid-run, make the system cut every write short, as a full disk does."""
    with sweep.start(store) as process:
        wait_for_chunks(store, len(finished) + 1, process)
        psutil.Process(process.pid).rlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        said = process.communicate()[1]
    require(process.returncode == 2 and "make the same call again" in said, said)
    return sweep.check(store, finished)


def damage(store: Path, finished: dict[Path, int]) -> dict[Path, int]:
    """Flip a bit in one finished chunk, and give the others."""
    status, *others = sorted(finished)
    file = store / "v" / status.relative_to(store / "status") / "0"
    content = bytearray(file.read_bytes())
    content[100] ^= 1
    file.write_bytes(content)
    return {other: finished[other] for other in others}


def kill_worker(sweep: Sweep, store: Path, address: str, worker: subprocess.Popen) -> None:
    with sweep.start(store, "--scheduler", address) as process:
        wait_for_chunks(store, 3, process)
        worker.kill()
        finished = finished_chunks(store)
        require(len(finished) < len(finished_chunks(sweep.undisturbed)), "it was killed too late")
        said = process.communicate()[1]
    require(process.returncode == 0, said)
    sweep.check_final(store, finished)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        sweep, store = Sweep(Path(name), chunks=80, t_end=200), Path(name, "run.zarr")
        finished = kill(sweep, store, moments=20)
        print(f"met    kill -9 at 20 random moments: all {len(finished)} finished chunks were kept")
        finished = fill_disk(sweep, store, finished)
        print(f"met    writes cut short: all {len(finished)} finished chunks were kept")
        finished = damage(store, finished)
        require("chunks were damaged" in sweep.finish(store), "the damage went unnoticed")
        sweep.check_final(store, finished)
        print("met    a damaged chunk was computed again, and the store equals an undisturbed one")
        (empty := Path(name, "cluster")).mkdir()
        with cluster(empty) as (address, workers):
            kill_worker(sweep, Path(name, "cluster.zarr"), address, workers[0])
        print("met    one of two Dask workers was killed, and the store equals an undisturbed one")


if __name__ == "__main__":
    main()
