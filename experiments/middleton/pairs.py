"""The 24 simulations of coupled integrate-and-fire pairs: synchrony or antisynchrony?"""

from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas

import jaxneuro as jn
from experiments import Study, near
from jaxneuro import models

CASES = pandas.read_csv(Path(__file__).with_suffix(".csv"), dtype={"figure": str})
SWEPT = ("summing", "conductance", "current", "g_K", "tau", "start", "onset")


def pair(start: float, onset: float, **cell: float) -> jn.Model:
    junction = models.GapJunction(g=models.Step(0.0, 0.2, at=onset), spike=0.2)
    initial = {"v": jnp.array([start, 0.0])}
    return models.Network(models.PotassiumLIF(**cell), junction, models.pair(), initial=initial)


def run(study: Study) -> None:
    cases = study.size(CASES, quick=CASES[CASES.kernel == "hyperbolic"]).copy()
    for kernel, group in cases.groupby("kernel"):
        over = jn.zipped({name: group[name].to_numpy(float) for name in SWEPT})
        model = partial(pair, kernel=kernel)
        result = jn.simulate(model, 600, dt=0.005, over=over, record=jn.records.Spikes())
        for member, case in enumerate(group.index):
            first, second = (np.asarray(result["spikes"][member, cell]) for cell in (0, 1))
            phase = jn.measures.spike_phase(second, first[-3:-2])[0]
            cases.loc[case, ["lead", "period"]] = (
                np.angle(np.exp(1j * phase)),
                first[-1] - first[-2],
            )
    cases["lead"] = abs(cases.lead) / (2 * np.pi)
    study.save("pairs", cases[[*SWEPT, "lead", "period"]].to_xarray())

    labels = [f"Fig. {c.figure} g_K {c.g_K:g} tau {c.tau:g}" for c in cases.itertuples()]
    study.claim(
        "Figs. 1.4.1 to B.1.2",
        "The state that the pair ends in",
        ours=np.select([cases.lead < 0.01, cases.lead > 0.49], ["sync", "anti"], "other"),
        stated=cases.stated.to_numpy(str),
        reference=cases.reference.to_numpy(str),
        labels=labels,
    )
    # One pair is still converging at the end.
    settled = cases[(cases.lead < 1e-4) | (cases.lead > 0.4999)]
    periods = near(settled.reference_period, 1e-6)
    study.claim("", "The period of the settled pairs", ours=settled.period, reference=periods)
