"""Small spiking networks, drawn from a seed: in jaxneuro, and again in plain NumPy and SciPy."""

import dataclasses
import heapq

import numpy as np
from scipy.integrate import solve_ivp

import jaxneuro as jn
from jaxneuro import models

CELLS, EXCITATORY, T_END, DT = 20, 12, 4.0, 0.01
RISE, DECAY, REVERSAL, PAUSE = 0.15, 0.4, 3.0, 0.137
STDP = {"amplitude": 0.004, "decay": 2.0, "depression": 1.2, "maximum": 0.07}


@dataclasses.dataclass(frozen=True)
class Drawn:
    features: dict
    pre: np.ndarray
    post: np.ndarray
    weights: np.ndarray
    delays: np.ndarray
    currents: np.ndarray
    capacitances: np.ndarray
    starts: np.ndarray

    def has(self, axis, *values):
        return self.features[axis] in values


def draw(features, random):
    pre, post = np.nonzero((random.random((CELLS, CELLS)) < 0.25) & ~np.eye(CELLS, dtype=bool))
    order = random.permutation(len(pre))
    delays = {"none": 0.0, "one": random.uniform(0.05, 0.4)}.get(features["delay"])
    delays = random.uniform(0.02, 0.6, len(pre)) if delays is None else np.full(len(pre), delays)
    return Drawn(
        features,
        pre[order],
        post[order],
        random.uniform(0.5, 1.3, len(pre)),
        delays,
        random.uniform(1.2, 2.2, CELLS),
        np.where(np.arange(CELLS) < EXCITATORY, 1.0, 0.8),
        random.uniform(0, 0.9, CELLS),
    )


def build(drawn, g):
    def cell(cells):
        own = models.LIF(current=drawn.currents[cells], capacitance=drawn.capacitances[cells])
        return models.Refractory(own, PAUSE) if drawn.has("cell", "refractory") else own

    synapse = {
        "delta": models.DeltaSynapse(g),
        "current": models.ExponentialSynapse(g, DECAY),
        "conductance": models.DoubleExponentialSynapse(g, RISE, DECAY, REVERSAL),
    }[drawn.features["synapse"]]
    graph = models.Graph(drawn.pre, drawn.post, drawn.weights, size=CELLS)
    delay = {"none": None, "one": drawn.delays[0], "edges": drawn.delays}[drawn.features["delay"]]
    rule = models.STDP(**STDP) if drawn.has("weights", "plastic") else None
    if drawn.has("form", "network"):
        return models.Network(
            cell(slice(None)), synapse, graph, rule, {"v": drawn.starts}, delay=delay
        )
    groups = {"E": (cell(slice(EXCITATORY)), EXCITATORY)}
    groups["I"] = cell(slice(EXCITATORY, None)), CELLS - EXCITATORY
    both = ["E", "I"]
    projection = models.Projection(both, both, synapse, graph=graph, delay=delay, plasticity=rule)
    return models.Populations(groups, [projection], initial={"v": drawn.starts})


def simulate(drawn, g, engine, **settings):
    """The spike times, and the last voltages followed by any weights."""
    settings |= {
        "adaptive": {"rtol": 1e-10},
        "located": {"dt": DT},
        "unlocated": {"dt": DT, "method": "euler", "locate_resets": False},
        "cellwise": {"dt": DT / 20, "cellwise": True},
    }[drawn.features["stepping"]]
    names = ["v", *["weight"] * drawn.has("weights", "plastic")]
    record = [jn.records.Spikes(), *names]
    run = jn.simulate(
        build(drawn, g), T_END, record=record, save_every=T_END, engine=engine, **settings
    )
    return run["spikes"], [run[name][..., -1, :] for name in names]


class Reference:
    """The state's rows are v, x and s."""

    def __init__(self, drawn, g):
        self.drawn, self.kind = drawn, drawn.features["synapse"]
        self.weights, self.queue = g * drawn.weights, []
        self.spikes, self.wakes = [[] for _ in range(CELLS)], np.zeros(CELLS)
        self.y = np.array([drawn.starts, np.zeros(CELLS), np.zeros(CELLS)])
        peak = DECAY * RISE / (DECAY - RISE) * np.log(DECAY / RISE)
        self.height = (DECAY - RISE) / RISE / (np.exp(-peak / DECAY) - np.exp(-peak / RISE))
        self.by_steps() if drawn.has("stepping", "unlocated") else self.exactly()

    def rates(self, y, awake):
        v, x, s = y
        current = (
            self.drawn.currents - v + (s * (REVERSAL - v) if self.kind == "conductance" else s)
        )
        return np.array(
            [awake * current / self.drawn.capacitances, -x / RISE, (self.height * x - s) / DECAY]
        )

    def deliver(self, t, until, spared):
        while self.queue and self.queue[0][0] <= until:
            edge = heapq.heappop(self.queue)[1]
            cell, weight = self.drawn.post[edge], self.weights[edge]
            if self.kind != "delta":
                self.y[1 if self.kind == "conductance" else 2, cell] += weight
            elif cell not in spared and self.wakes[cell] <= t + 1e-9:
                self.y[0, cell] += weight / self.drawn.capacitances[cell]

    def settle(self, t, until, cells):
        """Fire these cells and those that kicks then lift."""
        fired = set()
        while True:
            for cell in cells:
                self.y[0, cell] = 0
                self.wakes[cell] = t + PAUSE * self.drawn.has("cell", "refractory")
                for edge in np.flatnonzero(self.drawn.pre == cell):
                    heapq.heappush(self.queue, (t + self.drawn.delays[edge], edge))
            fired |= set(cells)
            self.deliver(t, until, fired)
            if not len(cells := np.flatnonzero(self.y[0] >= 1)):
                break
        if self.drawn.has("weights", "plastic"):
            self.learn(t, fired)
        for cell in fired:
            self.spikes[cell].append(t)

    def learn(self, t, fired):
        for edge, ends in enumerate(zip(self.drawn.pre, self.drawn.post, strict=True)):
            for (own, other), factor in ((ends, -STDP["depression"]), (ends[::-1], 1)):
                if own in fired and other not in fired and self.spikes[other]:
                    trace = np.exp(-STDP["decay"] * (t - self.spikes[other][-1]))
                    learnt = self.weights[edge] + factor * STDP["amplitude"] * trace
                    self.weights[edge] = np.clip(learnt, 0, STDP["maximum"])

    def by_steps(self):
        for step in range(round(T_END / DT)):
            awake, end = 1 - np.clip((self.wakes - step * DT) / DT, 0, 1), (step + 1) * DT
            self.y += DT * self.rates(self.y, awake)
            if self.kind == "delta":
                self.deliver(end, end + DT / 2, ())
            self.settle(end, end + DT / 2, np.flatnonzero(self.y[0] >= 1))

    def exactly(self):
        def highest(t, flat, awake):
            return flat[:CELLS].max() - 1

        highest.terminal, t = True, 0.0
        while t < T_END:
            goal = min([T_END, *self.wakes[self.wakes > t], *(due for due, _ in self.queue[:1])])
            path = solve_ivp(
                lambda _, flat, awake: self.rates(flat.reshape(3, -1), awake).ravel(),
                (t, goal),
                self.y.ravel(),
                "DOP853",
                args=(self.wakes <= t,),
                events=highest,
                rtol=1e-12,
                atol=1e-12,
            )
            t, self.y, crossed = path.t[-1], path.y[:, -1].reshape(3, -1), path.status == 1
            self.settle(t, t, [self.y[0].argmax()] if crossed else [])
