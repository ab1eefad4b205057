"""How cost grows with members and with edges, and what a store adds.

`python -m benchmarks.scale [members] [store] [lattice]` runs some parts, or all.
"""

import concurrent.futures
import multiprocessing
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxneuro as jn

from .timing import peak_gigabytes, target, timed


def _cells(members: int, **options: Any) -> jn.Result:
    """Morris-Lecar cells for 4,000 RK4 steps, on a plane of parameters."""
    over = {"current": np.linspace(90, 120, members // 100), "g_K": np.linspace(7.5, 8.5, 100)}
    options = {"record": jn.records.Rate("v"), "dt": 0.1, "t_end": 400} | options
    return jn.simulate(jn.models.MorrisLecar(), over=over, **options)


def _seconds(members: int, stored: bool, **options: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = _cells(members, store=Path(folder, "run.zarr") if stored else None, **options)
        jax.block_until_ready(result)
        seconds = time.perf_counter() - start
    if not np.all(result.ok):
        raise AssertionError("some members failed")
    return seconds


def _members_alone(members: int) -> tuple[float, float]:
    _seconds(members, stored=False, t_end=0.1)  # It compiles the same programs.
    return _seconds(members, stored=True) / members, peak_gigabytes()


def members() -> None:
    each, peaks = [], []
    for count in (100_000, 1_000_000):
        # A new process, so that the peak is this run's own.
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
            seconds, peak = pool.submit(_members_alone, count).result()
        print(f"{count:>9,} members into a store: {seconds * 1e6:.1f} µs each, peak {peak:.2f} GB")
        each.append(seconds)
        peaks.append(peak)
    target("time per member, the slower over the faster", max(each) / min(each), at_most=1.2)
    target("peak memory in GB", max(peaks), at_most=2)


def store() -> None:
    cases = {
        "rates": (100_000, {}),
        "spike times": (50_000, {"record": jn.records.Spikes("v")}),
        "traces of 101 samples": (50_000, {"record": "v", "save_every": 4.0}),
        "rates of a small grid, 100,000 steps": (2_000, {"t_end": 10_000}),
    }
    for name, (count, options) in cases.items():
        short = options | {"t_end": 8}
        with tempfile.TemporaryDirectory() as folder:
            stored = _cells(count, store=Path(folder, "run.zarr"), **short).to_xarray()
            if not stored.equals(_cells(count, **short).to_xarray()):
                raise AssertionError(f"{name} differ with a store")
        # In turns, so that a change in the machine's speed meets both.
        pairs = [[_seconds(count, each, **options) for each in (False, True)] for _ in range(5)]
        costs = [100 * (with_store / plain - 1) for plain, with_store in pairs]
        plain = statistics.median(pair[0] for pair in pairs)
        print(
            f"{count:,} members: {plain:.2f} s in memory; {min(costs):+.1f} to {max(costs):+.1f}%"
        )
        target(f"the store's cost in per cent, {name}", statistics.median(costs), at_most=10)


def lattice() -> None:
    steps, each = 500, []
    for rows, columns in ((100, 100), (250, 400)):
        graph = jn.models.lattice(rows, columns)
        cell = jn.models.MorrisLecar(current=np.linspace(90, 120, graph.size))
        network = jn.models.Network(cell, jn.models.GapJunction(0.05), graph)
        options = {"dt": 0.1, "record": jn.records.MeanField("v"), "save_every": 5.0}
        # Ten times the steps for a tenth of the cells, so that both do the same work.
        count = steps * 100_000 // graph.size
        timing = timed(lambda n=network, c=count, o=options: jn.simulate(n, 0.1 * c, **o), 3)
        each.append(timing.median / (count * len(graph.pre)))
        print(
            f"{graph.size:>7,} cells, {len(graph.pre):,} edges, {count:,} steps: {timing}; "
            f"{each[-1] * 1e9:.1f} ns for an edge and a step"
        )
    target("cost of an edge at 100,000 cells over 10,000", each[1] / each[0], at_most=1.2)


def main(parts: Any = ()) -> None:
    print(f"on {len(jax.local_devices())} x {jax.local_devices()[0].device_kind}")
    for part in (members, store, lattice):
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
