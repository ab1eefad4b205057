"""What the benchmarks share: timing, peak memory, pinning to cores and a table of targets."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    """Seconds: the first call, which compiles, then the median and the range of the rest."""

    first: float
    median: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.median:.3g} s ({self.low:.3g}-{self.high:.3g}; first {self.first:.3g})"


def timed(run: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time `run`, waiting for any JAX arrays that it returns."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = run()
        if "jax" in sys.modules:
            sys.modules["jax"].block_until_ready(result)
        seconds.append(time.perf_counter() - start)
    rest = seconds[1:]
    return Timing(seconds[0], statistics.median(rest), min(rest), max(rest))


def pin(cores: int) -> None:
    """Keep this process and its children on some cores. Call it before importing JAX."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def peak_gigabytes() -> float:
    """This process's peak resident memory so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def target(
    name: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a measured figure beside its target."""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    goal = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"{'met   ' if met else 'MISSED'} {name}: {value:.3g} (target: {goal})", flush=True)


def elsewhere(module: str, function: str, *arguments: Any, cores: int = 1) -> Any:
    """The result of a function in a fresh process on some cores. Both ways it travels as JSON.

    A module under `peers` runs in their own environment, made on first use with the newest Python.
    """
    python = _peers_python() if module.startswith("peers.") else sys.executable
    script = (
        f"import json, benchmarks.timing as t; t.pin({cores}); import benchmarks.{module} as m; "
        f"print('\\n' + json.dumps(m.{function}(*json.loads(input()))))"
    )
    given = json.dumps(arguments)
    done = subprocess.run([python, "-c", script], input=given, stdout=subprocess.PIPE, text=True)
    done.check_returncode()
    return json.loads(done.stdout.splitlines()[-1])


def _peers_python() -> str:
    folder = Path(os.environ.get("JAXNEURO_PEERS", "build/peers"))
    if not (folder / ".ready").exists():
        newest = subprocess.check_output(
            Path(__file__).parents[1] / ".ci" / "newest-python", text=True
        )
        subprocess.check_call([newest.strip(), "-m", "venv", folder])
        wanted = Path(__file__).parent / "peers" / "requirements.txt"
        subprocess.check_call([folder / "bin" / "pip", "install", "--quiet", "-r", wanted])
        (folder / ".ready").touch()
    return str(folder / "bin" / "python")
