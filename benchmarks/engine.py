"""The engine on 1,024 of Zirkle's pairs, against C, Brian2, plain diffrax and itself."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import jaxneuro as jn
from jaxneuro.cli.commands.demo import PLANE, RUN

from .pair import NoisyPair, Pair
from .timing import elsewhere, peak_gigabytes, target, timed

EPS, DT, STEPS = np.linspace(0.02, 0.2, 1024), 0.1, 100_000
ROUNDS = 3
CHECKED_STEPS = 2_000  # Over longer runs, rounding grows in the chaotic members.


def _measured(run: Any, members: int = len(EPS), steps: int = STEPS) -> dict[str, Any]:
    timing = timed(lambda: run(steps), 3)
    nanoseconds = [1e9 * seconds / (members * steps) for seconds in timing[1:]]
    return {"ns": nanoseconds, "first": timing.first, "w1": np.asarray(run(CHECKED_STEPS)).tolist()}


def ours(noisy: bool = False, dtype: str = "float64", members: int = len(EPS)) -> dict[str, Any]:
    model, over = NoisyPair() if noisy else Pair(), {"eps": np.resize(EPS, members)}

    def run(steps: int) -> Any:
        result = jn.simulate(model, steps * DT, dt=DT, over=over, record=[], dtype=dtype)
        return result.final_state[: len(EPS), 1]

    return _measured(run, members)


def in_c() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3 -march=native -ffast-math -fopenmp-simd -DREAL=double -shared -fPIC"
        source, built = Path(__file__).parent / "peers" / "pair.c", f"{folder}/pair.so"
        subprocess.check_call(["cc", *flags.split(), source, "-o", built, "-lmvec", "-lm"])
        library = ctypes.CDLL(built)

    def run(steps: int) -> np.ndarray:
        state = np.repeat(np.asarray(Pair().initial_state())[:, None], len(EPS), axis=1)
        sizes = ctypes.c_long(len(EPS)), ctypes.c_long(steps)
        library.run(state.ctypes, EPS.ctypes, *sizes, ctypes.c_double(DT))
        return state[1]

    return _measured(run, steps=STEPS // 5)


def in_diffrax(noisy: bool) -> dict[str, Any]:
    """Tsit5, with six evaluations a step, or Euler with a `VirtualBrownianTree`."""

    def solve(eps: Any, key: Any, end: Any) -> Any:
        model = NoisyPair(eps=eps)
        terms = diffrax.ODETerm(lambda t, y, _: model.drift(t, y))
        if noisy:
            tree = diffrax.VirtualBrownianTree(0, CHECKED_STEPS * DT, DT / 2, (2,), key)
            noise = diffrax.ControlTerm(lambda t, y, _: model.diffusion(t, y), tree)
            terms = diffrax.MultiTerm(terms, noise)
        solver, start = diffrax.Euler() if noisy else diffrax.Tsit5(), model.initial_state()
        return diffrax.diffeqsolve(terms, solver, 0, end, DT, start, max_steps=None).ys[0, 1]

    batch = jax.jit(jax.vmap(solve, (0, 0, None)))
    keys = jax.random.split(jax.random.key(0), len(EPS))
    steps = CHECKED_STEPS // (8 if noisy else 1)
    return _measured(lambda steps: batch(jnp.asarray(EPS), keys, steps * DT), steps=steps)


def demo() -> dict[str, Any]:
    pair, record = functools.partial(jn.models.plastic_pair, eps=0.15), jn.records.Desync()
    timing = timed(lambda: jn.simulate(pair, over=PLANE, record=record, **RUN).status, 3)
    steps = RUN["t_end"] / RUN["dt"] * np.prod([len(values) for values in PLANE.values()])
    return {
        "ns": [1e9 * s / steps for s in timing[1:]],
        "first": timing.first,
        "GB": peak_gigabytes(),
    }


def in_brian2(noisy: bool) -> dict[str, Any]:
    seconds, w1 = elsewhere("peers.in_brian2", "pair", EPS.tolist(), DT, CHECKED_STEPS, noisy)
    return {"ns": [1e9 * seconds / (len(EPS) * CHECKED_STEPS)] * 3, "first": np.nan, "w1": w1}


def _in_turns() -> dict[str, Any]:
    """The close comparisons take turns, since a shared machine's speed drifts."""
    here = functools.partial(elsewhere, "engine")
    rounds = [
        {
            "RK4": here("ours"),
            "RK4, float32": here("ours", False, "float32"),
            "RK4, two cores": here("ours", cores=2),
            "C, RK4": here("in_c"),
            "demo": here("demo"),
        }
        for _ in range(ROUNDS)
    ]
    for name, run in rounds[0].items():
        medians, lows, highs = np.transpose([each[name]["ns"] for each in rounds])
        run["ns"] = np.median(medians), lows.min(), highs.max()
    return rounds[0]


def main() -> None:
    here = functools.partial(elsewhere, "engine")
    runs = _in_turns() | {
        "Brian2, RK4": in_brian2(False),
        "diffrax, Tsit5": here("in_diffrax", False),
        "Euler-Maruyama": here("ours", True),
        "Brian2, Euler-Maruyama": in_brian2(True),
        "diffrax, Euler-Maruyama": here("in_diffrax", True),
    }
    print(f"nanoseconds for one pair's step, on {jax.devices()[0].device_kind}")
    for name, run in runs.items():
        median, low, high = run["ns"]
        print(f"{name:24} {median:7.1f} ({low:.1f}-{high:.1f}); first call {run['first']:.1f} s")
        is_noisy = "Maruyama" in name
        if "w1" in run:
            gap = np.subtract(run["w1"], runs["Euler-Maruyama" if is_noisy else "RK4"]["w1"])
            error = abs(gap.mean()) / gap.std() if is_noisy and gap.any() else np.median(abs(gap))
            if not error < (4 / len(EPS) ** 0.5 if is_noisy else 1e-4):
                raise SystemExit(f"{name} gives other answers: {error:.2g}")
    ns = {name: run["ns"][0] for name, run in runs.items()}
    rk4, euler = ns["RK4"], ns["Euler-Maruyama"]
    target("time over C's", rk4 / ns["C, RK4"], at_most=1.15)
    target("faster than Brian2, RK4", ns["Brian2, RK4"] / rk4, at_least=5)
    target("faster than Brian2, noise", ns["Brian2, Euler-Maruyama"] / euler, at_least=4)
    target("faster than diffrax, an evaluation", ns["diffrax, Tsit5"] / 6 / (rk4 / 4), at_least=4)
    target("faster than diffrax, noise", ns["diffrax, Euler-Maruyama"] / euler, at_least=40)
    target("faster on two cores", rk4 / ns["RK4, two cores"], at_least=1.7)
    target("faster in float32", rk4 / ns["RK4, float32"], at_least=2.5)
    target("the demo's step over the bare pair's", ns["demo"] / rk4, at_most=1.6)
    target("the demo's memory, GB", runs["demo"]["GB"], at_most=1)


if __name__ == "__main__":
    main()
