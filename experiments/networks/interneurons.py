"""Wang and Buzsáki (1996): how many inputs identical interneurons need to synchronize."""

from functools import partial

import numpy as np

import jaxneuro as jn
from experiments import Study, above, below, near

DT, DISCARD, T_END, WIDTH = 0.05, 1000.0, 1500.0, 1.0
INPUTS = [10, 20, 30, 40, 50, 60, 70, 80, 90, 99]
GRAPHS = 3
# From `benchmarks.peers.interneurons`, on the same graphs and starts.
REFERENCE = {
    10: 0.035,
    20: 0.035,
    30: 0.036,
    40: 0.041,
    50: 0.108,
    60: 0.247,
    70: 0.32,
    80: 0.474,
    90: 0.649,
    99: 1.0,
}


def network(size: int, inputs: float, seed: int) -> jn.models.Network:
    """Each cell hears `inputs` others on average, with 0.1 mS/cm² in all."""
    synapse = jn.models.KineticSynapse(
        g=0.1 / inputs, reversal=-75.0, alpha=12.0, beta=0.1, threshold=0.0, slope=2.0
    )
    graph = jn.models.random_graph(size, inputs / (size - 1), seed=seed)
    start = np.random.default_rng(int(seed)).uniform(-70, -50, size)
    return jn.models.Network(jn.models.WangBuzsaki(), synapse, graph, initial={"v": start})


def coherence(size: int, inputs: list[int], graphs: int) -> tuple[np.ndarray, np.ndarray]:
    """Kappa, and what independent trains of the same rate would give; each a mean over graphs."""
    spikes = jn.simulate(
        partial(network, size),
        T_END,
        dt=DT,
        discard=DISCARD,
        over={"inputs": inputs, "seed": np.arange(graphs)},
        record=jn.records.Spikes(),
    )["spikes"]
    kappa = jn.measures.kappa(spikes, WIDTH, t_start=DISCARD, t_end=T_END)
    return np.mean(kappa, axis=1), spikes.counts.mean(axis=(1, 2)) * WIDTH / (T_END - DISCARD)


def run(study: Study) -> None:
    inputs = study.size(INPUTS, quick=[20])
    kappa, chance = coherence(100, inputs, study.size(GRAPHS, quick=1))
    reference = near([REFERENCE[each] for each in inputs], 0.05)
    what = "Kappa of 100 cells against their inputs"
    study.claim("", what, ours=kappa, reference=reference, labels=list(map(str, inputs)))
    if study.quick:
        return

    ax = study.axes("interneurons", figsize=(5.5, 3.2))
    ax.plot(inputs, kappa, "o-", label="100 cells")
    ax.plot(inputs, chance, "k:", label="independent trains")
    ax.set(xlabel="mean number of inputs", ylabel="kappa, in bins of 1 ms")
    where, gain, count = "Wang and Buzsáki, recalled", kappa / chance, np.array(inputs)
    what = "Kappa over that of independent trains, with"
    study.claim(where, f"{what} under 40 inputs", ours=gain[count < 40], stated=below(1.5))
    study.claim(where, f"{what} 60 or more", ours=gain[count >= 60], stated=above(1.5))
    study.claim(where, "Kappa when all are connected", ours=kappa[-1], stated=near(1, 0.01))
    more = [20, 40, 50, 60, 70, 80, 90, 100, 120, 150]
    large, its_chance = coherence(400, more, 1)
    ax.plot(more, large, "s-", label="400 cells")
    least = count[gain > 1.5][0], np.array(more)[large > 1.5 * its_chance][0]
    what = "The fewest inputs for 1.5 times chance: 100 and 400 cells"
    study.claim("", what, ours=least)
    what = "That number is not sensitive to size: its ratio, for 4 times the cells"
    study.claim("Their abstract", what, ours=least[1] / least[0], stated=below(2))
    ax.legend()
