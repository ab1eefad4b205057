"""Chapter 4: mode, gamma and rate along four families of pairs, without plasticity or noise."""

import warnings
from functools import partial

import numpy as np

import jaxneuro as jn
from experiments import Study, below, between, falling, near, rising

from ._pairs import across, beta, by_pair, eps, split, v_w1

TITLES = ["eps", "beta", "v_w1", "split betas"]
# The stated mode, then the reference's mode, coherence and two rates in Hz.
STATED = [
    (eps(0.044), 1, 1, 0.4711, 20.2, 22.9),
    (eps(0.05), 1, 1, 0.4698, 22.05, 24.95),
    (eps(0.132), 2, 2, 0.4621, 38.3, 40.8),
    (eps(0.15), 2, 2, 0.4678, 40.15, 42.35),
    (eps(0.175), 3, 3, 0.4732, 42.2, 43.75),
    (eps(0.184), 4, 3, 0.4728, 42.8, 44.1),
    (beta(0.131), 1, 1, 0.43, 13.2, 15.3),
    (beta(0.124), 1, 1, 0.4056, 14.45, 16.7),
    (beta(0.091), 2, 2, 0.2777, 23.25, 26.5),
    (beta(0.08), 2, 2, 0.2286, 28.55, 32.25),
    (v_w1(0.096), 1, 1, 0.4367, 11.75, 13.55),
    (v_w1(0.102), 1, 1, 0.4195, 11.95, 13.85),
    (v_w1(0.161), 2, 2, 0.2247, 13.3, 15.35),
    (v_w1(0.169), 2, 2, 0.1918, 13.25, 15.35),
    (split(0.098, 0.079), 1, 1, 0.3107, 33.6, 38.85),
    (split(0.115, 0.071), 2, 2, 0.2976, 37.2, 41.95),
    (split(0.12, 0.068), 2, 2, 0.2961, 38.45, 42.8),
]


def run(study: Study) -> None:
    along = partial(np.linspace, num=study.size(100, quick=3))
    families = [
        ("eps", list(map(eps, along(0.005, 0.2)))),
        ("beta_w", list(map(beta, along(0.05, 0.15)))),
        ("v_w1", list(map(v_w1, along(0.06, 0.18)))),
        ("beta_w", list(map(split, along(0.094, 0.134), along(0.081, 0.061)))),
    ]
    named, stated_modes, modes, coherences, *rates = zip(*STATED, strict=True)
    pairs = [*named, *(pair for _, family in families for pair in family)]
    with warnings.catch_warnings():
        # This is the published measure, with its bias. The data keep `chance_gamma`.
        warnings.filterwarnings("ignore", ".*angles advance so unevenly")
        result = jn.simulate(
            partial(jn.models.plastic_pair, amplitude=None),
            t_end=25_000,
            dt=0.1,
            discard=5_000,
            over=across(pairs),
            record=[jn.records.Desync(), jn.records.Rate(threshold=0.2)],
            dtype="float32",
        )
    data = by_pair(result, pairs)
    data["hz"] = 1000 * data.rate.mean("cell")
    study.save("families", data)

    points, labels = data.isel(pair=slice(len(named))), [pair.label for pair in named]
    study.claim(
        "Ch. 5, 6",
        "Mode of each pair without plasticity or noise",
        ours=points.desync_mode.astype(int),
        stated=stated_modes,
        reference=modes,
        labels=labels,
    )
    study.claim(
        "Ch. 3",
        "Coherence, the root of gamma, of those pairs",
        ours=points.gamma**0.5,
        reference=near(coherences, 0.01),
    )
    study.claim(
        "Ch. 4",
        "Rates of their cells (Hz)",
        ours=1000 * points.rate,
        reference=near(np.transpose(rates), 0.15),
    )
    study.claim(
        "Paper, Methods",
        "Gamma of those pairs",
        ours=points.gamma,
        stated=between(0.2, 0.3),
        labels=labels,
    )

    parts = np.split(np.arange(len(named), len(pairs)), len(families))
    curves = [data.isel(pair=part) for part in parts]
    axes = study.axes("families", 3, 4, sharex="col", sharey="row")
    for column, curve, (name, _), title in zip(axes.T, curves, families, TITLES, strict=True):
        for ax, measure in zip(column, ["desync_mode", "gamma", "hz"], strict=True):
            ax.plot(curve[name], curve[measure], ".")
        column[0].set_title(title)
        column[-1].set_xlabel(name)
    for ax, label in zip(axes[:, 0], ["mode (cycles)", "gamma", "mean rate (Hz)"], strict=True):
        ax.set_ylabel(label)

    by_eps, by_beta, by_v_w1, by_split = curves
    ends = {"pair": [0, -1]}
    study.claim(
        "Figs. 4.3-4.9",
        "Mode at a family's two ends, as eps rises, beta falls, v_w1 rises, beta_w rises",
        ours=[c.desync_mode[ends] for c in (by_eps, by_beta.isel(pair=[-1, 0]), by_v_w1, by_split)],
        stated=rising(),
        labels=TITLES,
    )
    study.claim(
        "Figs. 4.5, 4.7",
        "Gamma at the two ends, as beta falls and as v_w1 rises",
        ours=[by_beta.gamma[ends][::-1], by_v_w1.gamma[ends]],
        stated=falling(),
        labels=TITLES[1:3],
    )
    study.claim(
        "Figs. 4.3, 4.5",
        "Rate at the two ends (Hz), as eps rises and as beta falls",
        ours=[by_eps.hz[ends], by_beta.hz[ends][::-1]],
        stated=rising(),
        labels=TITLES[:2],
    )
    study.claim(
        "Figs. 4.3, 4.9",
        "Gamma is about constant: its range along eps and along the split betas",
        ours=[np.ptp(by_eps.gamma.values), np.ptp(by_split.gamma.values)],
        stated=below(0.1),  # the width of the range that the paper calls usual
        labels=TITLES[::3],
    )
