"""BrainPy's integrators in its compiled loop."""

from typing import Any

import brainpy
import brainpy.math as bm
import jax.numpy as jnp

from ..timing import timed
from .equations import HH_START, SIZES, hodgkin_huxley


def workload(name: str) -> Any:
    bm.enable_x64()
    currents, dt, steps = SIZES[name]

    @brainpy.odeint(method="rk4", dt=dt)
    def advance(v, m, h, n, t, current):  # noqa: ANN001, ANN202 (BrainPy rewrites its source)
        return hodgkin_huxley(v, m, h, n, current, jnp.exp)

    @bm.jit
    def run(currents: Any) -> Any:
        start = tuple(jnp.full(len(currents), value) for value in HH_START)
        return bm.scan(
            lambda y, _: (tuple(advance(*y, 0, currents)), None), start, jnp.arange(steps)
        )[0][3]

    return timed(lambda: run(currents), 3).median, run(currents).tolist()
