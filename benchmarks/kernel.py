"""The close comparisons: with C, Numba and XPPAUT, and between one run of ours and another.

A shared machine's speed drifts, so the two sides take turns, and each round gives one ratio.
"""

import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from jaxneuro.cli.commands.demo import PLANE, RUN

from . import runs, xpp_runner
from .pair import Pair
from .peers import in_c
from .peers.equations import SIZES
from .runs import DT, EPS, pairs, workload
from .timing import elsewhere, peak_gigabytes, target

CORES = sorted(os.sched_getaffinity(0))
ROUNDS, STEPS = 9, 25_000
OREGONATOR = """x'=77.27*(y+x*(1-8.375e-6*x-y))
y'=(z-(1+x)*y)/77.27
z'=0.161*(x-z)
init x=1,y=2,z=3
@ meth=cvode,tol=1e-8,atol=1e-8,total={t_end},dt=30,bound=1e9
done
"""
FIRST_RUN = """
import time
began = time.perf_counter()
from benchmarks.runs import Squid, jn
jn.simulate
imported = time.perf_counter()
jn.simulate(Squid(), 100).status.block_until_ready()
print((time.perf_counter() - imported) / (imported - began))
"""


def seconds(run: Callable[[], Any]) -> Callable[[], float]:
    def timed() -> float:
        began = time.perf_counter()
        jax.block_until_ready(run())
        return time.perf_counter() - began

    return timed


def compare(
    name: str,
    ours: Callable[[], float],
    theirs: Callable[[], float],
    scale: float = 1,
    **goal: float,
) -> None:
    times = np.array([(ours(), theirs()) for _ in range(ROUNDS + 1)])[1:]  # The first compiles.
    ratios = scale * times[:, 0] / times[:, 1]
    report(
        f"{name} ({np.median(times[:, 0]):.3g} s, {np.median(times[:, 1]):.3g} s", ratios, **goal
    )


def report(opening: str, ratios: np.ndarray, **goal: float) -> None:
    name = f"{opening}; ratios {ratios.min():.2f} to {ratios.max():.2f})"
    if goal:
        target(name, np.median(ratios), **goal)
    else:
        print(f"       {name}: {np.median(ratios):.3g}", flush=True)


def require_agreement(name: str, ours: Any, theirs: Any) -> None:
    if not np.median(np.abs(np.subtract(ours, theirs))) < 1e-6:
        raise SystemExit(f"{name} gives other answers")


def against_c() -> None:
    in_pairs = functools.partial(in_c.final_states, "pair", Pair().initial_state(), EPS, DT)
    require_agreement("C", pairs(2000)().final_state, in_pairs(2000))
    ours, theirs = seconds(pairs(STEPS)), seconds(lambda: in_pairs(STEPS))
    compare("1,024 pairs over C", ours, theirs, at_most=0.45)
    cells = functools.partial(in_c.final_states, "lif", np.zeros(1), *SIZES["lif"])
    require_agreement("C", workload("lif")().final_state, cells())
    compare("integrate-and-fire over C", seconds(workload("lif")), seconds(cells), at_most=2)


def against_numba() -> None:
    for name, shown, most in (("lif", 0, 1), ("single", 3, 1 / 1.5)):
        in_numba = functools.partial(elsewhere, "peers.in_numba", "workload", name)
        require_agreement("Numba", workload(name)().final_state[:, shown], in_numba()[1])

        def ours(name: str = name) -> float:  # The median of three, as Numba's is.
            return float(np.median([seconds(workload(name))() for _ in range(3)]))

        compare(f"{name} over Numba", ours, lambda run=in_numba: run()[0], at_most=most)


def against_xppaut(t_end: float, **goal: float) -> None:
    """Ours runs at the loosest tolerance that is as accurate as CVODE at 1e-8."""
    rows, drift = (
        xpp_runner.run(text := OREGONATOR.format(t_end=t_end)),
        jax.jit(runs.Oregonator().drift),
    )
    exact = solve_ivp(drift, (0, t_end), [1, 2, 3], "LSODA", rows[:, 0], rtol=1e-13, atol=1e-13).y
    allowed = np.median(np.abs(rows[:, 1:].T / exact - 1))
    for tolerance in np.geomspace(1e-4, 1e-11, 15):
        ours = functools.partial(runs.oregonator(t_end), rtol=tolerance, atol=tolerance)
        result = ours()
        if (
            error := np.median(np.abs(np.array([result[name] for name in "xyz"]) / exact - 1))
        ) <= allowed:
            break
    name = f"the Oregonator to t = {t_end:g} over CVODE, errors {error:.0e} and {allowed:.0e}"
    compare(name, seconds(ours), lambda: xpp_runner.seconds(text), **goal)


def against_itself() -> None:
    bare = seconds(pairs(STEPS))
    compare(
        "a step among 16 over one among 1,024",
        seconds(pairs(64 * STEPS, EPS[::64])),
        bare,
        at_most=1.5,
    )
    steps = RUN["t_end"] / RUN["dt"] * np.prod([len(values) for values in PLANE.values()])
    compare(
        "the demo's step over a bare one",
        seconds(runs.demo()),
        bare,
        len(EPS) * STEPS / steps,
        at_most=1.3,
    )
    target("the demo's memory, GB", peak_gigabytes(), at_most=1)
    for name, run in (("pairs", pairs(STEPS)), ("lattice", workload("lattice"))):
        compare(f"{name} under jit over plain", seconds(jax.jit(run)), seconds(run), at_most=1.1)
    spellings = {
        "stack": jnp.stack,
        ".at[].set": lambda rates: functools.reduce(
            lambda x, at: x.at[at].set(rates[at]), range(6), jnp.zeros(6)
        ),
    }
    for name, collect in spellings.items():
        compare(f"{name} over jnp.array", seconds(pairs(STEPS, model=Pair(collect=collect))), bare)
    compare(
        "XLA over the kernel",
        seconds(functools.partial(pairs(STEPS // 10), engine="xla")),
        bare,
        10,
    )
    compare("float64 over float32", bare, seconds(functools.partial(pairs(STEPS), dtype="float32")))

    easy, hard = runs.van_der_pol(np.ones(1024)), runs.van_der_pol(np.array([1000.0]))
    mixed = runs.van_der_pol(np.where(np.arange(1024) == 500, 1000.0, 1.0))
    compare(
        "one stiff member together over apart",
        seconds(mixed),
        seconds(lambda: (easy(), hard())),
        at_most=1.5,
    )

    def on_two_cores() -> float:
        os.sched_setaffinity(0, CORES[:2])
        try:
            return bare()
        finally:
            os.sched_setaffinity(0, CORES[:1])

    compare("one core over two", bare, on_two_cores, at_least=1.85)


def first_run() -> None:
    uncached = {name: value for name, value in os.environ.items() if "CACHE_DIR" not in name}
    command, uncached["JAXNEURO_CACHE_DIR"] = [sys.executable, "-c", FIRST_RUN], ""
    ratios = np.array(
        [float(subprocess.check_output(command, env=uncached)) for _ in range(ROUNDS)]
    )
    report("a first adaptive run over the imports (nothing cached", ratios, at_most=0.35)


if __name__ == "__main__":
    if not xpp_runner.INSTALLED:
        raise SystemExit(xpp_runner.MISSING)
    os.sched_setaffinity(0, CORES[:1])
    against_itself()
    against_c()
    against_numba()
    against_xppaut(30_000, at_most=1)
    against_xppaut(360)
    first_run()
