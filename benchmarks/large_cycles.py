"""The cycle, leading multipliers and response curve of models with 1,000 variables.

`python -m benchmarks.large_cycles [NAME ...]` runs some models, or all.
"""

import sys
import time
from typing import Any

import numpy as np

import jaxneuro as jn
from jaxneuro import models

from .timing import elsewhere, peak_gigabytes, target

PHASES = np.linspace(0, 1, 100, endpoint=False)
WEAK = 0.01


def cable() -> jn.Model:
    """250 Hodgkin-Huxley compartments, driven at one end. The fastest rate is 40,000 per ms."""
    cells = np.arange(250)
    chain = models.Graph(np.r_[cells[:-1], cells[1:]], np.r_[cells[1:], cells[:-1]], size=250)
    compartment = models.HodgkinHuxley(current=np.where(cells < 50, 40.0, 5.0))
    return models.Network(compartment, models.GapJunction(1e4), chain)


def ring() -> jn.Model:
    """500 Stuart-Landau cells, with as many multipliers between 0.77 and 1."""
    return models.Network(
        models.StuartLandau(), lambda own, other: WEAK * (other - own), models.ring(500)
    )


def all_to_all() -> jn.Model:
    """500 Morris-Lecar cells that start apart, with a dense Jacobian."""
    start = {"v": np.random.default_rng(0).normal(-20, 3, 500)}
    graph = models.all_to_all(500)
    return models.Network(models.MorrisLecar(), models.GapJunction(1e-4), graph, initial=start)


MODELS = {each.__name__: each for each in (cable, ring, all_to_all)}


def _ring_error(z: np.ndarray, multipliers: np.ndarray) -> float:
    angle, waves = 2 * np.pi * PHASES[:, None], 2 * np.pi / 500 * np.array([0, 1, 1, 2, 2, 3, 3, 4])
    exact = np.exp(-4 * np.pi * WEAK * (1 - np.cos(waves)))
    miss = abs(500 * z[:, :500] + np.sin(angle) + np.cos(angle)).max() / np.sqrt(2)
    return float(max(miss, abs(multipliers - exact).max()))


def analysed(name: str) -> Any:
    start = time.perf_counter()
    cycle = jn.limit_cycle(MODELS[name]())
    z = np.asarray(jn.phase_response(cycle)(PHASES))
    middle, multipliers = time.perf_counter(), np.asarray(cycle.multipliers)
    end = time.perf_counter()
    report = (
        f"the cycle and Z {middle - start:.0f} s, multipliers {end - middle:.0f} s; "
        f"the slowest {abs(multipliers[1]):.6f}; estimated error {cycle.error:.0e}"
    )
    if name == "ring":
        report += f", and against the closed form {_ring_error(z, multipliers):.0e}"
    return report, peak_gigabytes()


def main(names: Any = ()) -> None:
    for name in names or MODELS:
        report, gigabytes = elsewhere("large_cycles", "analysed", name)
        print(f"{name}, in a new process on one core: {report}")
        target("memory, GB", gigabytes, at_most=2)


if __name__ == "__main__":
    main(sys.argv[1:])
