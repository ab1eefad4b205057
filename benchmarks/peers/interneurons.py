"""Kappa for `experiments.networks.interneurons`, in NumPy, on that study's graphs and starts.

`python -m benchmarks.peers.interneurons` prints its `REFERENCE`. It runs in jaxneuro's environment,
which draws the graphs.
"""

import numpy as np
from scipy.special import expit, exprel

from experiments.networks.interneurons import DISCARD, DT, GRAPHS, INPUTS, T_END, WIDTH, network

SIZE = 100


def rates(y: np.ndarray, conductances: np.ndarray) -> np.ndarray:
    v, h, n, s = y
    opening = 1 / exprel(-(v + 35) / 10)
    m = opening / (opening + 4 * np.exp(-(v + 60) / 18))
    own = 35 * m * m * m * h * (v - 55) + 9 * (n * n) ** 2 * (v + 90) + 0.1 * (v + 65)
    dv = 1 - own - (conductances @ s[..., None])[..., 0] * (v + 75)
    dh = 0.07 * np.exp(-(v + 58) / 20) * (1 - h) - expit((v + 28) / 10) * h
    dn = 0.1 / exprel(-(v + 34) / 10) * (1 - n) - 0.125 * np.exp(-(v + 44) / 80) * n
    return np.array([dv, 5 * dh, 5 * dn, 12 * expit(v / 2) * (1 - s) - 0.1 * s])


def kappa(inputs: int) -> float:
    conductances, y = np.zeros((GRAPHS, SIZE, SIZE)), np.zeros((4, GRAPHS, SIZE))
    y[1], y[2] = 0.78, 0.09
    for seed in range(GRAPHS):
        model = network(SIZE, inputs, seed)
        conductances[seed, model.graph.post, model.graph.pre] = 0.1 / inputs
        y[0, seed] = model.initial["v"]
    fired = np.zeros((GRAPHS, SIZE, round(T_END / WIDTH)))
    for step in range(round(T_END / DT)):
        a = rates(y, conductances)
        b = rates(y + DT / 2 * a, conductances)
        c = rates(y + DT / 2 * b, conductances)
        before, y = y, y + DT / 6 * (a + 2 * b + 2 * c + rates(y + DT * c, conductances))
        fired[..., int((step + 0.5) * DT / WIDTH)] += (before[0] < 0) & (y[0] >= 0)
    means = []
    for trains in fired[..., round(DISCARD / WIDTH) :]:
        trains = trains[trains.any(1)]
        pairs = trains @ trains.T / np.sqrt(np.outer(trains.sum(1), trains.sum(1)))
        means.append(pairs[np.triu_indices(len(trains), 1)].mean())
    return float(np.mean(means))


if __name__ == "__main__":
    print({inputs: round(kappa(inputs), 3) for inputs in INPUTS})
