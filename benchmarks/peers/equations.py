"""The workloads' equations and sizes, for every program. `exp` is whichever it needs."""

from typing import Any

import numpy as np

HH_START = (-65.0, 0.053, 0.596, 0.318)
# For each workload: the currents, the step and the number of steps.
SIZES = {
    "hodgkin_huxley": (np.linspace(10, 40, 1024), 0.02, 10_000),
    "single": (np.array([10.0]), 0.02, 2_000_000),
    "lif": (np.linspace(1.1, 3, 8192), 0.01, 50_000),
    "lattice": (np.full(400, 0.7), 0.01, 100_000),
    "adaptive": (np.linspace(10, 40, 512), 200.0, 1),
}
SIDE, SIGMA = 20, 5.3e-4**0.5


def hodgkin_huxley(v: Any, m: Any, h: Any, n: Any, current: Any, exp: Any) -> tuple[Any, ...]:
    return (
        current - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.387),
        0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)) * (1 - m) - 4 * exp(-(v + 65) / 18) * m,
        0.07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10)),
        0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)) * (1 - n) - 0.125 * exp(-(v + 65) / 80) * n,
    )


def wilson(v: Any, R: Any, T: Any, H: Any, current: Any) -> tuple[Any, ...]:
    sodium = (17.8 + 47.6 * v + 33.8 * v**2) * (v - 0.5)
    return (
        current - sodium - (26 * R + 5 * H) * (v + 0.95) - 0.1 * T * (v - 1.2),
        (1.24 + 3.7 * v + 3.2 * v**2 - R) / 4.2,
        (8 * (v + 0.725) ** 2 - T) / 14,
        (3 * T - H) / 45,
    )
