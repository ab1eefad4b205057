"""CUBA, COBA and Brunel's four states, against Brian2 on the same graphs.

standard.csv has eight runs of Brian2 on each graph, from `benchmarks.peers.network_references`.
The first of them has our start too.
"""

import csv
from pathlib import Path
from typing import Any

import numpy as np

import jaxneuro as jn
from experiments import Study, near

from ._circuits import CIRCUITS, DISCARD, DT, ENDS, SETTINGS, network, peak_frequency

MEASURES = {"rate": "rate (Hz)", "cv": "mean CV", "frequency": "population frequency (Hz)"}
# The margin is four of Brian2's standard deviations, and a share of the value for the step.
# Brian2 takes Euler steps, whose error is of the order of dt over the fastest decay, or 2%.
SHARES = {"Euler, unlocated": 0.005, "default": 0.02}
LEAST = {"rate": 0.0, "cv": 0.005, "frequency": 0.0}
RECALLED = {
    "rate": {"fast SI": 60.7, "AI": 37.7, "slow SI": 5.5},
    "frequency": {"fast SI": 180.0, "slow SI": 22.0},
}
SHOWN = {"SR": 30.0, "fast SI": 100.0, "AI": 100.0}


def brian(name: str, measure: str) -> np.ndarray:
    with Path(__file__).with_suffix(".csv").open() as file:
        return np.array([float(x[measure]) for x in csv.DictReader(file) if x["circuit"] == name])


def measured(spikes: Any, t_end: float) -> dict[str, float]:
    times = np.asarray(spikes)
    return {
        "rate": 1000 * spikes.counts.mean() / (t_end - DISCARD),
        "cv": np.nanmean(jn.measures.interval_cv(spikes)),
        "frequency": peak_frequency(times[np.isfinite(times)], DISCARD, t_end),
    }


def draw(name: str, spikes: Any, above: Any, below: Any) -> None:
    t_end = ENDS[name]
    t_start, times = t_end - SHOWN.get(name, 300.0), np.asarray(spikes)
    jn.plot.raster([train[train > t_start] for train in times[:50]], ax=above)
    width = 0.2 if name == "SR" else 0.5
    counts, edges = np.histogram(times[times > t_start], np.arange(t_start + DT / 2, t_end, width))
    below.stairs(1000 * counts / len(times) / width, edges, fill=True)
    above.set(title=name, xlim=(t_start, t_end), xlabel="", ylabel="cell", xticks=[])
    below.set(xlim=(t_start, t_end), xlabel="ms", ylabel="Hz")


def run(study: Study) -> None:
    names = study.size(list(CIRCUITS), quick=["CUBA"])
    shape = study.size((4, 3), quick=(2, 1))
    rows = study.axes("states", *shape, figsize=(10, 6.5), height_ratios=[2, 1] * (shape[0] // 2))
    panels, found = zip(rows[::2].flat, rows[1::2].flat, strict=True), {}
    for name, axes in zip(names, panels, strict=True):
        model = network(CIRCUITS[name])
        for setting, options in SETTINGS.items():
            spikes = jn.simulate(
                model, ENDS[name], dt=DT, discard=DISCARD, record=jn.records.Spikes(), **options
            )["spikes"]
            found[name, setting] = measured(spikes, ENDS[name])
        draw(name, spikes, *axes)

    for measure, words in MEASURES.items():
        theirs = np.array([brian(name, measure) for name in names])
        mean, margin = theirs.mean(1), 4 * theirs.std(1, ddof=1) + LEAST[measure]
        for setting, share in SHARES.items():
            study.claim(
                "Brian2",
                f"{', '.join(names)}: {words}; {setting}",
                ours=[found[name, setting][measure] for name in names],
                reference=near(mean, margin + share * mean),
                labels=names,
            )
    noiseless = [name for name in names if not CIRCUITS[name].drive]
    study.claim(
        "Brian2",
        f"{', '.join(noiseless)}: rate and CV with the same start and Euler steps",
        ours=[found[name, "Euler, unlocated"][x] for name in noiseless for x in ("rate", "cv")],
        reference=near([brian(n, x)[0] for n in noiseless for x in ("rate", "cv")], relative=1e-4),
    )
    for measure, stated in study.size(RECALLED, quick={}).items():
        study.claim(
            "Brunel, recalled",
            f"{', '.join(stated)}: {MEASURES[measure]}; default",
            ours=[found[name, "default"][measure] for name in stated],
            stated=near(list(stated.values()), relative=0.1),
            labels=list(stated),
        )
