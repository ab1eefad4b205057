"""Pyramidal-interneuron gamma: driven excitatory cells recruit the inhibition that paces them.

The parameters are ours. The claims are the mechanism's, as the Human Neocortical Neurosolver's
tutorial on gamma rhythms describes it.
"""

import numpy as np

import jaxneuro as jn
from experiments import Study, between, falling, rising

from ._circuits import peak_frequency

DISCARD, N_E, N_I = 200.0, 200, 50


def network() -> jn.models.Populations:
    """Integrate-and-fire cells with unequal drives, and interneurons that are silent alone."""
    models, random = jn.models, np.random.default_rng(0)
    drives = random.normal(1.7, 0.1, N_E)
    leaky = models.LIF(drives, g_L=0.05, E_L=-65.0, v_threshold=-50.0, v_reset=-65.0)
    groups = {
        "E": (models.Refractory(leaky, 2.0), N_E),
        "I": (models.Spiking(models.WangBuzsaki(current=0.0)), N_I),
    }

    def half(source: str, target: str, total: float) -> jn.models.Projection:
        decay, reversal = (2.0, 0.0) if source == "E" else (9.0, -80.0)
        g = total / (groups[source][1] / 2)
        synapse = models.DoubleExponentialSynapse(g, 0.5, decay, reversal)
        return models.Projection(source, target, synapse, probability=0.5, delay=0.5)

    projections = [half("E", "I", 0.25), half("I", "E", 0.25), half("I", "I", 0.1)]
    return models.Populations(groups, projections, initial={"v": random.uniform(-65, -50, 250)})


def run(study: Study) -> None:
    decays, t_end = (
        study.size([6.0, 9.0, 12.0, 15.0], quick=[9.0, 15.0]),
        study.size(1200, quick=350),
    )
    model = network()
    strength = model.projections["E_to_I"].synapse.g
    over = {
        "I_to_E.synapse.decay": [*decays, 9.0],
        "E_to_I.synapse.g": [strength] * len(decays) + [0],
    }
    records = [jn.records.Spikes(), jn.records.Chi(group="E")]
    result = jn.simulate(
        model, t_end, dt=0.05, discard=DISCARD, over=jn.zipped(over), record=records
    )
    times, usual = np.asarray(result["spikes"]), decays.index(9.0)
    hertz = [peak_frequency(x[np.isfinite(x)], DISCARD, t_end) for x in times[:-1, :N_E]]
    phasors = np.exp(2j * np.pi * hertz[usual] * times[usual] / 1000)
    lag = np.angle(np.nansum(phasors[N_E:]) / np.nansum(phasors[:N_E])) / (2 * np.pi)

    study.claim("PING", "The rhythm's frequency, Hz", ours=hertz[usual], stated=between(30, 80))
    what = f"That frequency as inhibition's decay goes from {decays[0]:g} to {decays[-1]:g} ms"
    study.claim("PING", what, ours=hertz, stated=falling())
    what = "The interneurons follow the excitatory cells: their lag in cycles"
    study.claim("PING", what, ours=lag, stated=between(0, 0.25))
    what = "Chi of the excitatory cells, without and with their synapses onto the interneurons"
    study.claim("PING", what, ours=np.ravel(result["chi"])[[-1, usual]], stated=rising())

    if study.quick:
        return
    axes = study.axes("ping", 1, 2, figsize=(9, 3), sharey=True)
    for ax, member, title in zip(axes, (usual, -1), ("PING", "E to I cut"), strict=True):
        jn.plot.raster(result.to_xarray().spikes[member], ax=ax)
        ax.set(xlim=(t_end - 200, t_end), title=title, xlabel="ms")
