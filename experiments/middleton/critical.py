"""f*, the frequency below which antisynchrony is stable, against the potassium current's tau."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from jax import Array

import jaxneuro as jn
from experiments import Study, above, near
from jaxneuro import models

CASES = pandas.read_csv(Path(__file__).with_suffix(".csv")).assign(spike=0.2)
SWEPT = ["summing", "conductance", "g_K", "tau", "spike"]
SPIKES, TAU_INT = [0.1, 0.2, 0.4], [0.09381607, 0.1889112, 0.41322956]
NODES = np.exp(np.polynomial.chebyshev.chebpts1(20) - 1.6)  # from 0.075 to 0.55


def pair(spike: float, **cell: Any) -> jn.Model:
    junction = models.GapJunction(g=1.0, spike=spike)
    return models.Network(models.PotassiumLIF(**cell), junction, models.pair())


def critical_frequency(network: Any) -> Array:
    def growth(cell: jn.Model) -> Array:
        return jn.interaction(jn.limit_cycle(cell), network.synapse).rate(0.5)

    current = jn.solve_for(growth, network.cell, {"current": (1.05, 9)})
    return 1 / jn.limit_cycle(jn.replace(network.cell, current=current)).period


def run(study: Study) -> None:
    cases = study.size(CASES, quick=CASES.query("g_K == 1 and kernel == 'exponential'"))
    kinds = cases.query("g_K > 0").drop(columns=["tau", "reference"]).drop_duplicates()
    taus = pandas.DataFrame({"tau": np.geomspace(0.03, 30, study.size(40, quick=2))})
    crossing = pandas.MultiIndex.from_product(
        [["exponential"], [0], [0], [0, 1], NODES, study.size(SPIKES, quick=[])],
        names=["kernel", *SWEPT],
    ).to_frame(index=False)
    uses = {"case": cases, "curve": kinds.merge(taus, "cross"), "crossing": crossing}
    table = pandas.concat(uses, names=["use"]).reset_index("use").reset_index(drop=True)
    for kernel, group in table.groupby("kernel"):
        over = jn.zipped({name: group[name].to_numpy(float) for name in SWEPT})
        found = jn.sweep(critical_frequency, partial(pair, kernel=kernel), over=over)
        table.loc[group.index, "f"] = found["value"].values
    study.save("critical", table[[*SWEPT, "f"]].to_xarray())
    cases, curves, crossing = (table[table.use == use] for use in uses)

    panels = study.axes("critical", 1, 3, sharey=True)
    for (conductance, summing, g_K), curve in curves.groupby(["conductance", "summing", "g_K"]):
        ax = panels[2 * conductance + summing]
        ax.semilogx(curve.tau, curve.f, label=f"g_K {g_K:g}")
        ax.legend()
    for ax, title in zip(panels, ["non-summing", "summing", "conductance"], strict=True):
        ax.set(title=title, xlabel="tau", ylabel="f*")
    study.claim("Chs. 2, 3", "f*", ours=cases.f, reference=near(cases.reference, 1e-8))

    if study.quick:
        return

    # At tau_int the current leaves f* as it is.
    spikes, roots = crossing.groupby("spike"), []
    for _, group in spikes:
        change = group.f[group.g_K == 1].to_numpy() - group.f[group.g_K == 0].to_numpy()
        zeros = np.polynomial.Chebyshev.fit(np.log(NODES), change, len(NODES) - 1).roots()
        roots.append(np.exp(zeros[np.argmin(abs(zeros + 1.6) + 10 * abs(zeros.imag))].real))
    expected = [TAU_INT[SPIKES.index(spike)] for spike, _ in spikes]
    what = f"tau_int for spikes of {', '.join(f'{spike:g}' for spike, _ in spikes)}"
    study.claim("Ch. 2", what, ours=roots, reference=near(expected, 1e-7))
    strong = cases.query("conductance == 1 and g_K == 2").set_index("tau").f
    what = "f* dips at tau 1 for a conductance of g_K 2: f*(10) - f*(1)"
    study.claim("Figs. 3.4.2-4", what, ours=strong[10] - strong[1], stated=above(0))
