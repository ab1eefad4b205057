"""Loops written for Numba by hand, with the members innermost."""

from typing import Any

import numba
import numpy as np

from ..timing import timed
from . import equations
from .equations import HH_START, SIDE, SIGMA, SIZES

fast = numba.njit(fastmath=True, error_model="numpy", inline="always")
_hh, _wilson = fast(equations.hodgkin_huxley), fast(equations.wilson)


@fast
def _rate(y: Any, k: Any, h: float, current: float) -> Any:
    return _hh(y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3], current, np.exp)


@fast
def hodgkin_huxley(currents: Any, dt: float, steps: int) -> Any:
    state = np.outer(np.array(HH_START), np.ones(len(currents)))
    for _ in range(steps):
        for i in range(len(currents)):
            y = state[0, i], state[1, i], state[2, i], state[3, i]
            a = _rate(y, y, 0.0, currents[i])
            b = _rate(y, a, dt / 2, currents[i])
            c = _rate(y, b, dt / 2, currents[i])
            d = _rate(y, c, dt, currents[i])
            for j in range(4):
                state[j, i] += dt / 6 * (a[j] + 2 * (b[j] + c[j]) + d[j])
    return state[3]


@fast
def lif(currents: Any, dt: float, steps: int) -> Any:
    v = np.zeros(len(currents))
    for _ in range(steps):
        for i in range(len(v)):
            moved = v[i] + dt * (currents[i] - v[i])
            v[i] = 0.0 if moved >= 1 else moved
    return v


@fast
def lattice(currents: Any, dt: float, steps: int) -> Any:
    y = np.outer(np.array([-0.75, 0.26, 0, 0, 0]), np.ones(SIDE**2))
    s, heard = np.zeros((SIDE + 2, SIDE + 2)), np.zeros(SIDE**2)
    for _ in range(steps):
        for r in range(SIDE):
            for c in range(SIDE):
                heard[r * SIDE + c] = s[r, c + 1] + s[r + 2, c + 1] + s[r + 1, c] + s[r + 1, c + 2]
        for r in range(SIDE):
            for c in range(SIDE):
                s[r + 1, c + 1] += 2 * dt * (y[4, r * SIDE + c] - s[r + 1, c + 1])
        kicks = np.random.standard_normal(SIDE**2)
        for i in range(SIDE**2):
            v = y[0, i]
            rates = _wilson(v, y[1, i], y[2, i], y[3, i], currents[i] - 0.1 * heard[i] * v)
            y[0, i] += dt * rates[0] + SIGMA * dt**0.5 * kicks[i]
            y[1, i] += dt * rates[1]
            y[2, i] += dt * rates[2]
            y[3, i] += dt * rates[3]
            y[4, i] += 2 * dt * ((v > -0.2) - y[4, i])
    return y[3]


def workload(name: str) -> Any:
    run = {"lif": lif, "lattice": lattice}.get(name, hodgkin_huxley)
    return timed(lambda: run(*SIZES[name]), 3).median, run(*SIZES[name]).tolist()
