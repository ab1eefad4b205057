"""Raw and binless correlation of four half-centre oscillators, at six levels of noise.

The table beside this script holds means and deviations of 25 runs of an independent program.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas

import jaxneuro as jn
from experiments import Study, above, below, near
from jaxneuro import measures

REFERENCE = pandas.read_csv(Path(__file__).with_suffix(".csv"))
KEYS = ["bursting", "reversal", "channels", "measure"]
CHANNELS, WIDTHS, T_END = [50_000, 5_000, 500, 50, 5], [50, 250, 500], 3000
NAMES = {(0, 100): "excitatory", (0, -100): "inhibitory"}
NAMES |= {(1, reversal): f"{name} bursters" for (_, reversal), name in NAMES.items()}


def correlations(bursting: int, noisy: bool, runs: int, g: float = 1.0) -> pandas.DataFrame:
    """Each run starts at random, and keeps its transient."""
    chance = np.random.default_rng(0)
    starts = {"initial.v": chance.uniform(-100, 0, (runs, 2))}
    for gate in ("w", "m")[: 1 + noisy]:
        starts[f"initial.{gate}"] = chance.uniform(0, 1, (runs, 2))
    over = {"reversal": [100, -100], **({"channels": CHANNELS} if noisy else {})}
    model = partial(jn.models.half_centre, bursting=bool(bursting), g=g)
    result = jn.simulate(
        model, T_END, dt=0.01, save_every=0.1, over=over | jn.zipped(starts), record="v"
    )
    v = result.to_xarray().v
    spikes = measures.spike_times(v, threshold=15, dead_time=15, method="peak")
    found = {"raw": measures.pearson(v.sel(cell=0), v.sel(cell=1))}
    trains = spikes.sel(cell=0), spikes.sel(cell=1)
    for width in WIDTHS:
        for edges, mark in (("zero", ""), ("corrected", " corrected")):
            kernel = {"sigma": width / np.sqrt(12), "t_end": T_END, "edges": edges}
            # The paper scores an empty train as 0.
            found[f"W{width}{mark}"] = measures.binless_correlation(*trains, **kernel).fillna(0)
    tables = [
        values.reset_coords(drop=True).to_dataframe("value").assign(measure=name).reset_index()
        for name, values in found.items()
    ]
    table = pandas.concat(tables).assign(bursting=bursting)
    return table if noisy else table.assign(channels=np.inf)


def run(study: Study) -> None:
    runs = study.size(25, quick=8)
    kinds = study.size([(0, False), (0, True), (1, False), (1, True)], quick=[(0, True)])
    table = pandas.concat([correlations(*kind, runs) for kind in kinds])
    ours = table.groupby(KEYS).value.agg(ours="mean", spread="std")
    study.save("correlations", ours.to_xarray())

    shown = ["raw", "W50", "W250", "W500", "W500 corrected"]
    for ax, key in zip(study.axes("correlations", 1, 4, sharey=True), NAMES, strict=True):
        ax.set(title=NAMES[key], xlabel="channels")
        if key in ours.index:
            means = ours.ours[key].unstack()[shown]
            lines = ax.plot([f"{count:g}" for count in means.index], means.to_numpy(), ".-")
            raw = means["raw"]
            sign = above(0) if key[1] > 0 else below(0)
            study.claim("Results", f"Raw correlation: {NAMES[key]}", ours=raw, stated=sign)
            gain = abs(raw[[50, 500, 5_000, 50_000]].to_numpy()) - abs(raw[[5, 50, 500, 5_000]])
            study.claim(
                "Results",
                f"Ten times the channels add to its size, or lose under 0.02: {NAMES[key]}",
                ours=gain,
                stated=above(-0.02),
                labels=[f"from {count:g}" for count in gain.index],
            )
    ax.figure.legend(lines, shown, loc="outside right center")

    # Deterministic bursts depend on the paper's scheme; cell.py checks the exact ODE instead.
    both = REFERENCE.join(ours, KEYS, how="inner").query("not (bursting and channels > 1e9)")
    error = np.maximum(both.sd, both.spread) * np.sqrt(1 / 25 + 1 / runs)
    labels = [
        f"{NAMES[c.bursting, c.reversal]} {c.channels:g} {c.measure}" for c in both.itertuples()
    ]
    study.claim(
        "",
        "Mean correlations, within 0.01 or four standard errors",
        ours=both.ours,
        reference=near(both["mean"], np.maximum(0.01, 4 * error)),
        labels=labels,
    )
    if not study.quick:
        apart = correlations(0, False, runs, g=0.0).groupby("measure").value.mean()
        what = "Uncoupled noiseless cells at W 500: as published, and with corrected edges"
        study.claim("New", what, ours=apart[["W500", "W500 corrected"]])
