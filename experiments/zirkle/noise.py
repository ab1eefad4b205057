"""Chapter 6: mode, gamma and rate against the strength of channel noise and of synaptic noise."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import jaxneuro as jn
from experiments import Study, below, between, near

from ._pairs import Pair, across, beta, by_pair, eps, split, v_w1

SIGMAS = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20]) / 1000
SYNAPTIC_SIGMAS = [0, 0.02, 0.05, 0.1, 0.2]
# The reference's values for multiplicative, then additive noise: the weakest sigma that puts
# most trials in mode 1, and the coherence and the rate in Hz at sigma = 0.02.
REFERENCE = [
    (eps(0.044), (0, 0.487, 22.76), (0, 0.446, 22.42)),
    (eps(0.132), (0.002, 0.514, 39.96), (0.003, 0.469, 39.94)),
    (beta(0.131), (0, 0.449, 15.26), (0, 0.409, 14.93)),
    (beta(0.08), (0.008, 0.279, 31.29), (0.014, 0.215, 31.03)),
    (v_w1(0.096), (0, 0.463, 13.72), (0, 0.419, 13.36)),
    (v_w1(0.169), (0.008, 0.248, 15.33), (0.014, 0.165, 14.81)),
    (split(0.098, 0.079), (0, 0.354, 36.99), (0, 0.302, 36.97)),
    (split(0.12, 0.068), (0.004, 0.345, 41.28), (0.008, 0.304, 41.23)),
    (eps(0.184), (0.0015, 0.533, 43.2), (0.002, 0.491, 43.85)),
]


def simulate(study: Study, noise: str, pairs: Sequence[Pair], sigmas: Any) -> Any:
    result = jn.simulate(
        partial(jn.models.plastic_pair, amplitude=None, noise=noise),
        t_end=study.size(20_000, quick=6_000),
        dt=0.01,
        discard=1_000,
        over=across(pairs) | {"sigma": sigmas},
        trials=5,
        record=[jn.records.Desync(dead_time=15), jn.records.Rate(threshold=0.2, dead_time=15)],
        dtype="float32",
    )
    data = by_pair(result, pairs)
    data["mode_1"] = (data.desync_mode == 1).mean("trial")
    data["hz"] = 1000 * data.rate.mean(["cell", "trial"])
    study.save(f"{noise}-noise", data)
    return data


def strongest(study: Study, noise: str, pairs: Sequence[Pair]) -> tuple[Any, Any]:
    """The coherence and the rate at sigma = 0.02, as the reference defines them.

    Noise this strong keeps widening the orbit's range, so the phase is taken from whole traces,
    about the middle of the whole run's range. It also recrosses a threshold, so a spike is a rise
    through 0.2 after a fall below -0.1.
    """
    model = partial(jn.models.plastic_pair, amplitude=None, noise=noise, sigma=0.02)
    t_end, trials = study.size((20_000, 20), quick=(6_000, 5))
    settings = {"dt": 0.01, "discard": 1_000, "save_every": 0.2, "dtype": "float32"}
    record = ["v", "w", jn.records.Rate(threshold=0.2, hysteresis=0.3)]
    run = jn.simulate(model, t_end, over=across(pairs), trials=trials, record=record, **settings)
    coherences = []
    for v, w in zip(run["v"], run["w"], strict=True):
        phases = jn.measures.geometric_phase(np.moveaxis(v, -1, 0), np.moveaxis(w, -1, 0))
        coherences.append(jn.measures.phase_locking(*phases).mean())
    return np.array(coherences), 1000 * np.mean(run["rate"], axis=(1, 2))


def run(study: Study) -> None:
    rows = study.size(REFERENCE, quick=REFERENCE[:2])
    labels = [row[0].label for row in rows]
    pairs = [row[0] for row in rows] + study.size([beta(0.065)], quick=[])
    sigmas = study.size(SIGMAS, quick=[0, 0.004, 0.02])
    runs = {kind: simulate(study, kind, pairs, sigmas) for kind in ("multiplicative", "additive")}
    for column, (kind, data) in enumerate(runs.items(), 1):
        found = strongest(study, kind, pairs[: len(rows)])
        check_channel_noise(study, kind, data.sel(pair=labels), found, [r[column] for r in rows])
    if not study.quick:
        check_single_pairs(study, runs)
        runs["synaptic"] = simulate(study, "synaptic", pairs, SYNAPTIC_SIGMAS)
        modes = runs["synaptic"].desync_mode.median("trial")
        study.claim(
            "Sec. 6.3",
            "Synaptic noise up to sigma = 0.2 leaves the median mode as it is",
            ours=(modes == modes.sel(sigma=0)).all("sigma"),
            stated=True,
            labels=modes.pair.values,
        )

    axes = study.axes("noise", 3, len(runs), sharex="col", sharey="row", figsize=(11, 7))
    for column, (kind, data) in zip(axes.T, runs.items(), strict=True):
        for ax, name in zip(column, ["desync_mode", "gamma", "hz"], strict=True):
            curves = data.mean("trial")[name]
            lines = ax.plot(data.sigma, curves.T, ".-", linewidth=0.9)
        column[0].set_title(f"{kind} noise")
        column[-1].set_xlabel("sigma")
    for ax, label in zip(axes[:, 0], ["mean mode", "gamma", "mean rate (Hz)"], strict=True):
        ax.set_ylabel(label)
    axes[0, 0].figure.legend(lines, [pair.label for pair in pairs], loc="outside right center")


def check_channel_noise(study: Study, kind: str, data: Any, found: Any, reference: list) -> None:
    onsets, coherences, rates = np.transpose(reference)
    labels, is_short = data.pair.values, onsets == 0
    mostly_short, (coherence, hz) = data.mode_1 > 0.5, found
    study.claim(
        "Figs. 6.1-6.7, odd",
        f"Mode 1 survives every strength of {kind} noise",
        ours=mostly_short[is_short].all("sigma"),
        stated=True,
        reference=True,
        labels=labels[is_short],
    )
    study.claim(
        "Figs. 6.2-6.8, even",
        f"Longer modes become mode 1 under {kind} noise; the weakest sigma that does it",
        ours=data.sigma.where(mostly_short).min("sigma")[~is_short],
        stated=between(SIGMAS[1], SIGMAS[-1]),
        reference=between(onsets[~is_short] / 2, 2 * onsets[~is_short]),
        labels=labels[~is_short],
    )
    gamma = data.gamma.mean("trial")
    study.claim(
        "Figs. 6.1-6.8",
        f"Gamma is about constant: its range under {kind} noise",
        ours=gamma.max("sigma") - gamma.min("sigma"),
        stated=below(0.1),  # the width of the range that the paper calls usual
        labels=labels,
    )
    study.claim(
        "Figs. 6.1-6.8",
        f"Coherence under the strongest {kind} noise",
        ours=coherence,
        reference=near(coherences, 0.03),
        labels=labels,
    )
    study.claim(
        "Figs. 6.1-6.8",
        f"Rate (Hz) under the strongest {kind} noise, against the rate without noise",
        ours=hz,
        stated=near(data.hz.sel(sigma=0), relative=0.1),
        reference=near(rates, 0.5),
        labels=labels,
    )


def check_single_pairs(study: Study, runs: dict[str, Any]) -> None:
    even = np.linspace(0, 0.02, 40)
    longer = [1 - data.mode_1.sel(pair="eps 0.184").interp(sigma=even) for data in runs.values()]
    study.claim(
        "Sec. 6.2.1",
        "eps 0.184: % of evenly spaced sigmas that leave a mode above 1",
        ours=[100 * share.mean() for share in longer],
        stated=near(16, 8),
        reference=near([5, 12.5], 8),
        labels=list(runs),
    )
    study.claim(
        "Sec. 6.2.4",
        "Typical rate (Hz) with noise, for beta 0.131 and beta 0.065",
        ours=runs["additive"].hz.sel(pair=["beta 0.131", "beta 0.065"]).median("sigma"),
        stated=near([14, 41], 1),
        labels=["beta 0.131", "beta 0.065"],
    )
