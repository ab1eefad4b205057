"""Spiking networks beside Brian2's `cpp_standalone`, on one core.

`python -m benchmarks.networks [NAME ...]` runs some of: cuba, coba, brunel, sweep, memory, scaling.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from .timing import elsewhere, peak_gigabytes, pin, target

if __name__ == "__main__":
    pin(1)

import jaxneuro as jn
from experiments.networks._circuits import CIRCUITS, CUBA, DT, EULER, Circuit, network, start

PEER = "peers.in_brian2_networks"
SECOND, ROUNDS = 1000.0, 9
GRAPHS, GRAPHS_IN_BRIAN = 64, 3


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.3g} ({min(values):.3g}-{max(values):.3g})"


def run(model: Any, duration: float = SECOND, **options: Any) -> tuple[float, float]:
    """The seconds of a whole call that records every spike, and the mean rate in Hz."""
    began = time.perf_counter()
    result = jn.simulate(model, duration, dt=DT, record=jn.records.Spikes(), **options)
    rate = 1000 * float(np.mean(result["spikes"].counts)) / duration
    return time.perf_counter() - began, rate


def hand_over(circuit: Circuit, model: jn.models.Populations, folder: str) -> None:
    """Write the start and the edges for Brian2, by source, the order that it delivers fastest."""
    arrays = {"v": start(circuit)}
    for k, name in enumerate(("from_E", "from_I")):
        graph = model.projections[name].graph
        order = np.lexsort((graph.post, graph.pre))
        arrays |= {f"pre{k}": graph.pre[order], f"post{k}": graph.post[order]}
    np.savez(Path(folder, "given.npz"), **arrays)


def brian_again(folder: str) -> float:
    """Run the built program, and read the time that Brian2 calls `_last_run_time`."""
    subprocess.run(["./main"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return float(Path(folder, "results", "last_run_info.txt").read_text().split()[0])


def against_brian(name: str, circuit: Circuit) -> None:
    """The machine's speed drifts, so the programs take turns, and ratios are within a round."""
    model, settings = network(circuit), {"Euler, unlocated": (EULER, 1), "only dt given": ({}, 3)}
    with tempfile.TemporaryDirectory() as folder:
        hand_over(circuit, model, folder)
        brian = elsewhere(PEER, "build", circuit._asdict(), DT, SECOND, folder)
        first = {label: run(model, **options) for label, (options, _) in settings.items()}
        theirs, ours = [], {label: [] for label in settings}
        for _ in range(ROUNDS):
            theirs.append(brian_again(folder))
            for label, (options, _) in settings.items():
                ours[label].append(run(model, **options)[0])
    print(
        f"{name}, Brian2: {spread(theirs)} s; build {brian['build']:.3g} s; {brian['rate']:.3g} Hz"
    )
    for label, (_, limit) in settings.items():
        (cold, rate), ratios = first[label], np.divide(ours[label], theirs).tolist()
        print(f"{name}, {label}: {spread(ours[label])} s; first call {cold:.3g} s; ", end="")
        print(f"{rate:.3g} Hz; over Brian2's time {spread(ratios)}")
        target(f"{name}, {label}: time over Brian2's", statistics.median(ratios), at_most=limit)
        off = 100 * abs(rate / brian["rate"] - 1)
        target(f"{name}, {label}: % between the rates", off, at_most=10)


def cold_sweep() -> float:
    return run(lambda seed: network(CUBA, seed), over={"seed": np.arange(GRAPHS)}, **EULER)[1]


def sweep() -> None:
    """Our time is that of a whole process. Brian2's leaves out starting Python and importing."""

    def in_brian() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            return elsewhere(PEER, "build", CUBA._asdict(), DT, SECOND, folder)

    builds = [in_brian()]
    with tempfile.TemporaryDirectory() as cache:
        with mock.patch.dict(os.environ, JAXNEURO_CACHE_DIR=cache):
            began = time.perf_counter()
            rate = elsewhere("networks", "cold_sweep")
        ours = time.perf_counter() - began
    builds += [in_brian() for _ in range(GRAPHS_IN_BRIAN - 1)]
    each = [build["build"] + build["process"] for build in builds]
    theirs, rates = GRAPHS * statistics.median(each), [build["rate"] for build in builds]
    reused = statistics.median(b["build"] + GRAPHS * b["process"] for b in builds)
    print(f"{GRAPHS} CUBA graphs, Euler, from a cold process: {ours:.3g} s; {rate:.3g} Hz")
    print(f"Brian2: {theirs:.3g} s, SCALED from {len(each)} builds and runs of {spread(each)} s;")
    print(f"  {spread(rates)} Hz; {reused:.3g} s, also scaled, if one build draws every graph")
    target("sweep: times faster than building and running each", theirs / ours, at_least=3)


def large() -> tuple[int, float, float, float]:
    model = network(CUBA._replace(size=100_000, inputs=100))
    edges = sum(len(each.graph.pre) for each in model.projections.values())
    return edges, *run(model), peak_gigabytes()


def memory() -> None:
    edges, seconds, rate, peak = elsewhere("networks", "large")
    print(f"100,000 cells, {edges:,} edges, only dt given: {seconds:.3g} s cold; {rate:.3g} Hz")
    target("100,000 cells: peak GB", peak, at_most=2)


def in_turns(circuits: Sequence[Circuit], duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Each circuit's median seconds with Euler, and how many spikes its edges deliver."""
    models = [network(circuit) for circuit in circuits]
    rounds = np.array([[run(model, duration, **EULER) for model in models] for _ in range(4)])
    edges = [sum(len(x.graph.pre) for x in model.projections.values()) for model in models]
    return np.median(rounds[1:, :, 0], axis=0), rounds[0, :, 1] * duration / 1000 * edges


def exponent(name: str, amounts: Any, seconds: np.ndarray) -> None:
    pairs = (f"{x:.3g} in {t:.3g} s" for x, t in zip(amounts, seconds, strict=True))
    print(f"{name}: {'; '.join(pairs)}")
    slope = np.polyfit(np.log(amounts), np.log(seconds), 1)[0]
    target(f"exponent of time in {name}", slope, at_most=1.15)


def scaling() -> None:
    sizes = [4000, 8000, 16_000, 32_000, 64_000]
    exponent("cells", sizes, in_turns([CUBA._replace(size=n) for n in sizes], 300.0)[0])
    # Synapses too weak to matter leave the cells at 140 Hz, so only the deliveries change.
    busy = CUBA._replace(rest=40.0, weights=(1e-6, -1e-6))
    seconds, delivered = in_turns([busy._replace(inputs=n) for n in (2, 400, 800, 1600, 3200)], 500)
    print(f"the same spikes with next to no edges: {seconds[0]:.3g} s, which is taken off")
    exponent("spikes delivered", delivered[1:] - delivered[0], seconds[1:] - seconds[0])


PARTS: dict[str, Callable[[], None]] = {
    "cuba": partial(against_brian, "CUBA", CUBA),
    "coba": partial(against_brian, "COBA", CIRCUITS["COBA"]),
    "brunel": partial(against_brian, "Brunel", CIRCUITS["AI"]),
    "sweep": sweep,
    "memory": memory,
    "scaling": scaling,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
