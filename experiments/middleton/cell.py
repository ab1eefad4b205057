"""Chapter 4: firing, response and antisynchrony of a conductance-based cell, in all 23 cases."""

from pathlib import Path

import numpy as np
import pandas
from jax import Array

import jaxneuro as jn
from experiments import Study, near, rising

CASES = pandas.read_csv(Path(__file__).with_suffix(".csv"))
PHASES = np.linspace(0, 1, 200, endpoint=False)


def analysis(cell: jn.Model) -> dict[str, Array]:
    cycle = jn.limit_cycle(cell)
    pair = jn.interaction(cycle, jn.models.GapJunction(g=1.0))
    curves = {"z": jn.phase_response(cycle)(PHASES)[:, 0], "g": pair.g(PHASES)}
    return {"hz": 1000 / cycle.period, "rate": 1000 * pair.rate(0.5), **curves}


def run(study: Study) -> None:
    cases = study.size(CASES, quick=CASES[:4])
    over = jn.zipped({name: cases[name].to_numpy() for name in ("g_AHP", "tau_AHP", "current")})
    curves = {"dims": {"z": "phase", "g": "phase"}, "coords": {"phase": PHASES}}
    data = jn.sweep(analysis, jn.models.MiddletonCell(), over=over, **curves)
    study.save("cell", data)

    labels = [f"{c.g_AHP:g} nS, {c.tau_AHP:g} ms, {c.current:g} pA" for c in cases.itertuples()]
    for ax, name in zip(study.axes("cell", 1, 2), ("z", "g"), strict=True):
        for curve, rate in zip(data[name], data.rate, strict=True):
            ax.plot(PHASES, curve, color="C0" if rate < 0 else "C1", linewidth=0.7)
        ax.set(xlabel="phase", ylabel={"z": "Z (ms/mV)", "g": "g at 1 nS"}[name])
    ax.figure.suptitle("Blue: antisynchrony is stable. Orange: it is not", fontsize="medium")

    claims = {
        "Firing rate, Hz": (data.hz, near(cases.stated_hz, 0.2), near(cases.reference_hz, 1e-4)),
        "Antisynchrony is stable": (data.rate < 0, cases.stated_stable, cases.reference_rate < 0),
        "Its growth rate, 1/(s nS)": (data.rate, None, near(cases.reference_rate, 0.002)),
    }
    for what, (ours, stated, reference) in claims.items():
        study.claim("Ch. 4", what, ours=ours, stated=stated, reference=reference, labels=labels)
    alike = cases[(cases.tau_AHP == 5) & (abs(cases.stated_hz - 30) < 1.5)].sort_values("g_AHP")
    if len(alike) > 1:
        peaks = data.z.max("phase")[alike.index]
        study.claim("Ch. 4", "Z's peak near 30 Hz as g_AHP grows", ours=peaks, stated=rising())
