"""Five workloads beside other simulators, each on one core, and throughput by batch size."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxneuro as jn

from . import runs
from .peers.equations import SIDE
from .runs import Squid
from .timing import elsewhere, timed

PEERS = {
    "hodgkin_huxley": ("numba", "brian2", "brainpy"),
    "lattice": ("numba", "brian2"),
    "lif": ("numba", "brian2"),
    "single": ("numba", "brian2", "brainpy"),
}
FIGURE = Path("out/throughput.png")


def workload(name: str, tolerance: float | None = None) -> Any:
    shown = {"lif": 0, "lattice": slice(3 * SIDE**2, 4 * SIDE**2)}.get(name, 3)

    def run() -> Any:
        return runs.workload(name)(rtol=tolerance, atol=tolerance).final_state[..., shown]

    return timed(run, 3).median, run().tolist()


def throughput(members: int) -> float:
    steps, over = min(10**6, 2 * 10**8 // members), {"current": np.linspace(10, 40, members)}
    timing = timed(
        lambda: jn.simulate(Squid(), steps / 50, dt=0.02, over=over, record=[]).status, 3
    )
    return members * steps / timing.median


def fixed_steps(name: str) -> None:
    seconds, ours = elsewhere("workloads", "workload", name)
    print(f"{name}: jaxneuro {seconds:.3g} s", end="")
    for peer in PEERS[name]:
        taken, theirs = elsewhere(f"peers.in_{peer}", "workload", name)
        if name == "lattice":  # The noise differs.
            agrees = abs(np.mean(theirs) / np.mean(ours) - 1) < 0.05
        else:
            agrees = np.median(abs(np.subtract(theirs, ours))) < 1e-6
        print(f"; {peer} {taken:.3g} s" + ("" if agrees else " WITH OTHER ANSWERS"), end="")
    print(flush=True)


def adaptive() -> None:
    """Ours runs at the loosest tolerance that is as accurate as JiTCODE at 1e-8."""
    exact = np.array(elsewhere("peers.in_jitcode", "workload", "adaptive", 1e-11)[1])
    taken, theirs = elsewhere("peers.in_jitcode", "workload", "adaptive", 1e-8)
    allowed = np.median(abs(theirs - exact))
    for tolerance in (1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 1e-10):
        seconds, ours = elsewhere("workloads", "workload", "adaptive", tolerance)
        if (error := np.median(abs(ours - exact))) <= allowed:
            break
    print(f"adaptive: jaxneuro {seconds:.3g} s, error {error:.0e}; ", end="")
    print(f"jitcode {taken:.3g} s, error {allowed:.0e}", flush=True)


def draw_throughput() -> None:
    from matplotlib.figure import Figure

    sizes, figure = [1, 10, 100, 1000, 10_000, 100_000], Figure((5, 3), layout="constrained")
    ax = figure.subplots()
    for cores, label in ((1, "one core"), (2, "two cores")):
        rates = [elsewhere("workloads", "throughput", size, cores=cores) for size in sizes]
        ax.loglog(sizes, rates, "o-", label=label)
        print(f"million RK4 steps a second, {label}:", *(f"{rate / 1e6:.3g}" for rate in rates))
    ax.set(xlabel="members", ylabel="RK4 steps a second", title="Hodgkin-Huxley cells")
    ax.legend()
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)


if __name__ == "__main__":
    for name in PEERS:
        fixed_steps(name)
    adaptive()
    draw_throughput()
