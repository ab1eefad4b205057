"""The circuits of `experiments.networks` in Brian2's `cpp_standalone`, with Euler's method.

A circuit arrives as a dict of its numbers. Its folder may hold `given.npz`, with the edges and the
starting voltages; without that file Brian2 draws its own.

Brian2 dates a spike at the start of its step, and tests the threshold before it adds that step's
kicks. So a refractory period acts one step shorter than it says, and a kick's delay one step
longer. Timings use Brian2 as it comes. Reference values use `aligned`, which undoes both.
"""

import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import brian2 as b2
import numpy as np
from brian2 import ms


def _cells(c: SimpleNamespace, aligned: bool) -> Any:
    currents, synapses = "", ""
    for k, decay in enumerate(c.decays or ()):
        currents += f" + s{k}" + (f" * ({c.reversals[k]} - v)" if c.reversals else "")
        synapses += f"ds{k}/dt = -s{k} / ({decay} * ms) : 1\n"
    drift = f"({c.rest} - v{currents}) / ({c.tau} * ms)"
    if aligned:
        drift += f" * int(t - lastspike > {c.refractory} * ms + dt / 2)"
    return b2.NeuronGroup(
        c.size,
        f"dv/dt = {drift} : 1 (unless refractory)\n{synapses}",
        threshold=f"v >= {c.threshold}",
        reset=f"v = {c.reset}",
        refractory=c.refractory * ms,
        method="euler",
    )


def _network(c: SimpleNamespace, given: Any, aligned: bool = False) -> tuple[Any, Any, Any]:
    cells, split = _cells(c, aligned), c.size * 4 // 5
    kicks_first = aligned and not c.decays  # The queue then takes a spike up one step later.
    delay = c.delay and c.delay * ms - kicks_first * b2.defaultclock.dt
    cells.v = given["v"] if given else f"{c.reset} + rand() * {c.threshold - c.reset}"
    parts = [cells, monitor := b2.SpikeMonitor(cells)]
    for k, source in enumerate((cells[:split], cells[split:])):
        jump = f"{f's{k}' if c.decays else 'v'}_post += {c.weights[k]}"
        parts.append(b2.Synapses(source, cells, on_pre=jump, delay=delay))
        if given:
            parts[-1].connect(i=given[f"pre{k}"] - k * split, j=given[f"post{k}"])
        else:
            parts[-1].connect(p=c.inputs / c.size)
    if c.drive:
        sources = c.inputs * 4 // 5
        parts.append(b2.PoissonInput(cells, "v", sources, c.drive / sources / ms, c.weights[0]))
    network = b2.Network(*parts)
    if kicks_first:
        network.schedule = ["start", "groups", "synapses", "thresholds", "resets", "end"]
    return network, cells, monitor


def build(circuit: dict[str, Any], dt: float, duration: float, folder: str) -> dict[str, float]:
    """Leave the program `main` in the folder, and run it once."""
    began, path = time.perf_counter(), Path(folder, "given.npz")
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.defaultclock.dt = dt * ms
    network, cells, monitor = _network(SimpleNamespace(**circuit), path.exists() and np.load(path))
    network.run(duration * ms, namespace={})
    b2.device.build(folder, run=False)
    built = time.perf_counter()
    b2.device.run(with_output=False)
    return {
        "build": built - began,
        "process": time.perf_counter() - built,
        "run": b2.device._last_run_time,
        "rate": 1000 * int(monitor.num_spikes) / len(cells) / duration,
    }


def spikes(circuit: dict[str, Any], dt: float, duration: float, folder: str, runs: int) -> None:
    """Write `spikes<run>.npz` for runs on one graph, each with its own start and noise."""
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.defaultclock.dt = dt * ms
    c = SimpleNamespace(**circuit)
    network, cells, monitor = _network(c, np.load(Path(folder, "given.npz")), aligned=True)
    network.run(duration * ms, namespace={})
    b2.device.build(folder, run=False)
    for run in range(runs):
        start = np.random.default_rng(run).uniform(c.reset, c.threshold, c.size)
        b2.device.run(with_output=False, run_args={cells.v: start})
        np.savez(Path(folder, f"spikes{run}.npz"), cells=monitor.i[:], times=monitor.t / ms + dt)
