"""Uncoupled oscillators synchronize when they share their noise.

A Stuart-Landau oscillator's phase response is a sinusoid. Under weak noise of correlation c, two
of them then differ in phase by phi with a density proportional to 1 / (1 - c cos phi), so the mean
of cos phi is c / (1 + sqrt(1 - c^2)).
"""

import numpy as np

import jaxneuro as jn
from experiments import Study, near

CELLS, SIGMA, DISCARD = 10, 0.2, 1500.0


def expected(correlation: np.ndarray) -> np.ndarray:
    return correlation / (1 + np.sqrt(1 - correlation**2))


def oscillators(correlation: float) -> jn.Model:
    angles = 2 * np.pi * np.arange(CELLS) / CELLS
    start = {"x": np.cos(angles), "y": np.sin(angles)}
    apart = jn.models.Populations({"all": (jn.models.StuartLandau(), CELLS)}, initial=start)
    return jn.models.Noisy(apart, SIGMA, correlation=correlation)


def run(study: Study) -> None:
    correlations = np.array(study.size([0, 0.3, 0.6, 0.8, 0.95, 1], quick=[0, 0.8, 1]))
    trials = study.size(32, quick=8)
    data = jn.simulate(
        oscillators,
        study.size(6000, quick=3000),
        dt=study.size(0.02, quick=0.05),
        method="heun",
        over={"correlation": correlations},
        trials=trials,
        save_every=5.0,
    ).to_xarray()
    squared = abs(np.exp(1j * np.arctan2(data.y, data.x)).mean("cell")) ** 2
    cosine = (CELLS * squared - 1) / (CELLS - 1)  # The mean over pairs of different cells.
    settled = cosine.sel(time=slice(DISCARD, None)).mean("time")
    ours, error = settled.mean("trial"), settled.std("trial").values / np.sqrt(trials - 1)
    study.claim(
        "Closed form",
        f"Mean cosine between uncoupled cells, for noise correlations of 0 to {correlations[-1]:g}",
        ours=ours,
        reference=near(expected(correlations), 0.01 + 4 * error),
        labels=[f"{each:g}" for each in correlations],
    )
    left, right = study.axes("common-noise", 1, 2, sharey=True)
    lines = left.plot(data.time, cosine.mean("trial").T, linewidth=0.8)
    left.figure.legend(lines, correlations, title="correlation", loc="outside right upper")
    left.set(xlabel="time", ylabel="mean cosine between cells")
    right.plot(fine := np.linspace(0, 1, 201), expected(fine), "k", linewidth=1)
    right.errorbar(correlations, ours, 2 * error, fmt="o")
    right.set(xlabel="correlation")
