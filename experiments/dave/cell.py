"""One Morris-Lecar cell: where firing begins, and how channel noise blurs that onset."""

import numpy as np

import jaxneuro as jn
from experiments import Study, near, rising

CHANNELS = [50_000, 5_000, 500, 50, 5]


def run(study: Study) -> None:
    currents = np.linspace(60, 120, study.size(61, quick=4))
    result = jn.simulate(
        jn.models.LangevinMorrisLecar(),
        study.size(5000, quick=2000),
        dt=0.01,
        discard=500,
        over={"channels": CHANNELS, "current": currents},
        trials=study.size(20, quick=8),
        record=jn.records.Rate(threshold=15, dead_time=15),
    )
    data = result.to_xarray()
    study.save("firing", data)
    rate, ax = 1000 * data.rate.mean("trial"), study.axes("firing", figsize=(5.5, 3.2))
    ax.legend(ax.plot(currents, rate.T), CHANNELS, title="channels", fontsize="small")
    ax.set(xlabel="current", ylabel="spikes a second")
    what = "Spikes a second below the onset, at a current of 80; 500, 50 and 5 channels"
    study.claim("Results", what, ours=rate.sel(current=80)[2:], stated=rising())
    if study.quick:
        return

    diagram = jn.phase.branches(jn.models.MorrisLecar(), {"current": (0, 300)})
    study.save("diagram", jn.plot.bifurcation_diagram(diagram))
    folds, hopfs = (
        [point.value for point in diagram.bifurcations if point.kind == kind]
        for kind in ("fold of cycles", "hopf")
    )
    onset = {"stated": near(89, 1), "reference": near(88.29325, 1e-3)}
    study.claim("Results", "The least current that sustains firing", ours=folds[0], **onset)
    study.claim("", "Hopf points", ours=hopfs, reference=near([93.85762, 212.01882], 1e-4))
    period = jn.limit_cycle(jn.models.BurstingMorrisLecar()).period
    study.claim("", "The burster's period, ms", ours=period, reference=near(272.879, 0.01))
