"""The engine on 1,024 of Zirkle's pairs, against Brian2 and plain diffrax."""

import functools
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from .pair import NoisyPair, Pair
from .runs import DT, EPS, pairs
from .timing import elsewhere, target, timed

STEPS = 100_000
CHECKED_STEPS = 2_000  # Over longer runs, rounding grows in the chaotic members.


def _measured(run: Any, steps: int = STEPS) -> dict[str, Any]:
    timing = timed(lambda: run(steps), 3)
    nanoseconds = [1e9 * seconds / (len(EPS) * steps) for seconds in timing[1:]]
    return {"ns": nanoseconds, "first": timing.first, "w1": np.asarray(run(CHECKED_STEPS)).tolist()}


def ours(noisy: bool) -> dict[str, Any]:
    model = NoisyPair() if noisy else Pair()
    return _measured(lambda steps: pairs(steps, model=model)().final_state[:, 1])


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


def in_brian2(noisy: bool) -> dict[str, Any]:
    seconds, w1 = elsewhere("peers.in_brian2", "pair", EPS.tolist(), DT, CHECKED_STEPS, noisy)
    return {"ns": [1e9 * seconds / (len(EPS) * CHECKED_STEPS)] * 3, "first": np.nan, "w1": w1}


def main() -> None:
    here = functools.partial(elsewhere, "engine")
    runs = {
        "RK4": here("ours", False),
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
    target("faster than Brian2, RK4", ns["Brian2, RK4"] / rk4, at_least=5)
    target("faster than Brian2, noise", ns["Brian2, Euler-Maruyama"] / euler, at_least=4)
    target("faster than diffrax, an evaluation", ns["diffrax, Tsit5"] / 6 / (rk4 / 4), at_least=4)
    target("faster than diffrax, noise", ns["diffrax, Euler-Maruyama"] / euler, at_least=40)


if __name__ == "__main__":
    main()
