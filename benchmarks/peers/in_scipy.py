"""Hodgkin and Huxley's response curve by a SciPy script: settle, shoot, then the adjoint."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def drift(t: float, y: np.ndarray, current: float) -> list[float]:
    v, m, h, n = y.tolist()
    a_m, b_m = -0.1 * (v + 40) / math.expm1(-(v + 40) / 10), 4 * math.exp(-(v + 65) / 18)
    a_h, b_h = 0.07 * math.exp(-(v + 65) / 20), 1 / (1 + math.exp(-(v + 35) / 10))
    a_n, b_n = -0.01 * (v + 55) / math.expm1(-(v + 55) / 10), 0.125 * math.exp(-(v + 65) / 80)
    ionic = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.387)
    gates = [a_m * (1 - m) - b_m * m, a_h * (1 - h) - b_h * h, a_n * (1 - n) - b_n * n]
    return [current - ionic, *gates]


def jacobian(y: np.ndarray, current: float) -> np.ndarray:
    nudges = np.diag([1e-4, 1e-6, 1e-6, 1e-6])
    rows = [np.subtract(drift(0, y + d, current), drift(0, y - d, current)) for d in nudges]
    return np.transpose(rows) / (2 * nudges.diagonal())


def response(current: float, phases: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    def peak(t: float, y: np.ndarray, current: float) -> float:
        return drift(t, y, current)[0] if y[0] > -30 else 1.0

    def with_variations(t: float, y: np.ndarray, current: float) -> np.ndarray:
        return np.append(drift(t, y[:4], current), jacobian(y[:4], current) @ y[4:].reshape(4, 4))

    def adjoint(t: float, z: np.ndarray, current: float) -> np.ndarray:
        return -jacobian(orbit.sol(t)[:4], current).T @ z

    peak.direction = -1
    tight = {"method": "DOP853", "rtol": tolerance, "atol": tolerance, "args": (current,)}
    start = [-65.0, 0.053, 0.596, 0.318]
    settled = solve_ivp(drift, (0, 80), start, "LSODA", events=peak, rtol=1e-6, args=(current,))
    y, period = settled.y_events[0][-1], np.diff(settled.t_events[0])[-1]
    for _ in range(10):
        first = np.append(y, np.eye(4))
        orbit = solve_ivp(with_variations, (0, period), first, dense_output=True, **tight)
        end, monodromy = orbit.y[:4, -1], orbit.y[4:, -1].reshape(4, 4)
        rate = np.array(drift(0, y, current))
        bordered = np.block([[monodromy - np.eye(4), rate[:, None]], [jacobian(y, current)[0], 0]])
        step = np.linalg.solve(bordered, -np.append(end - y, rate[0]))
        if abs(step).max() < 100 * tolerance:
            break
        y, period = y + step[:4], period + step[4]
    values, vectors = np.linalg.eig(monodromy.T)
    z = vectors[:, np.argmin(abs(values - 1))].real
    back = solve_ivp(adjoint, (period, 0), z / (z @ rate), dense_output=True, **tight)
    return back.sol(phases * period)[0]
