"""Chapter 5: the mode over the plane of STDP's amplitude and decay, for each pair."""

from typing import Any

import numpy as np

import jaxneuro as jn
from experiments import Study, near

from ._pairs import across, beta, by_pair, eps, split, v_w1

AMPLITUDES = np.linspace(1e-4, 1e-2, 40)
DECAYS = [0.01, 0.05, 0.1, 0.3, 0.7, 1, 2, 5, 10, 20, 50]
# Figs. 5.2 to 5.9: the stated percentages of modes 1 and 2; the reference's; and the
# (amplitude, decay) of the histograms for very weak and for moderate plasticity.
PLANES = [
    (eps(0.05), [85], [90.2, 5.7], (0.0047, 20), (0.0047, 0.05)),
    (eps(0.15), [65, 20], [66.1, 21.1], (0.0047, 20), (0.0047, 0.7)),
    (beta(0.124), [80], [85.9, 9.5], (0.0052, 20), (0.0052, 0.7)),
    (beta(0.091), [35, 45], [30.9, 44.1], (0.0047, 20), (0.0047, 0.7)),
    (v_w1(0.102), [85], [86.4, 8.4], (0.0047, 20), (0.0047, 0.7)),
    (v_w1(0.161), [45, 40], [37.7, 49.5], (0.0047, 20), (0.0054, 1)),
    (split(0.098, 0.079), [60], [66.1, 20.7], (0.0049, 50), (0.0052, 0.7)),
    (split(0.115, 0.071), [55], [44.3, 36.6], (0.0049, 50), (0.0054, 0.7)),
]


def at(plane: Any, amplitude: float, decay: Any) -> Any:
    """The thesis rounds the amplitudes of its grid."""
    return plane.sel(amplitude=amplitude, decay=decay, method="nearest")


def run(study: Study) -> None:
    planes = study.size(PLANES, quick=PLANES[:2])
    pairs = [plane[0] for plane in planes] + study.size([eps(0.175)], quick=[])
    amplitudes = study.size(AMPLITUDES, quick=AMPLITUDES[2::4])
    result = jn.simulate(
        jn.models.plastic_pair,
        t_end=25_000,
        dt=0.1,
        discard=5_000,
        save_every=50,
        over=across(pairs) | {"amplitude": [0, *amplitudes], "decay": DECAYS},
        record=[jn.records.Desync(), "weight"],
        dtype="float32",
    )
    data = by_pair(result, pairs)
    study.save("plasticity", data.drop_dims("time"))
    plastic = data.isel(amplitude=slice(1, None))

    maps = study.axes("planes", len(planes) // 2, 2, figsize=(10, 1.5 * len(planes)))
    bars = study.axes("histograms", len(planes), 3, sharex=True, sharey=True)
    margin, moderate_modes = study.size(8, quick=13), []
    for index, (pair, stated, reference, weak, moderate) in enumerate(planes):
        plane = plastic.sel(pair=pair.label)
        percent = [100 * float((plane.desync_mode == mode).mean()) for mode in (1, 2)]
        for mode, (ours, expected) in enumerate(zip(percent, reference, strict=True)):
            study.claim(
                f"Fig. 5.{index + 2}",
                f"{pair.label}: % of the STDP plane in mode {mode + 1}",
                ours=round(ours, 1),
                stated=near(stated[mode], margin) if mode < len(stated) else None,
                reference=near(expected, margin),
            )
        moderate_modes.append(at(plane, *moderate).desync_mode)
        jn.plot.parameter_map(plane, "desync_mode", ax=maps.flat[index])
        maps.flat[index].set_title(f"{pair.label}: {percent[0]:.0f}% in mode 1")
        for ax, point in zip(bars[index], [(0, 1), weak, moderate], strict=True):
            jn.plot.histogram(at(data.sel(pair=pair.label), *point), ax=ax)
            rule = "A {}, k {}".format(*point) if point[0] else "no STDP"
            ax.set(title=f"{pair.label}, {rule}", ylabel="share")
            ax.label_outer()

    study.claim(
        "Figs. 5.2D-5.9D",
        "Mode under moderate plasticity (single points depend on the start)",
        ours=moderate_modes,
        stated=1,
        labels=[plane[0].label for plane in planes],
    )
    first = plastic.sel(pair="eps 0.05")
    study.claim(
        "Fig. 5.11",
        "eps 0.05, A 0.0006, k 0.01: mode",
        ours=at(first, 0.0006, 0.01).desync_mode,
        stated=38,
        reference=1,
    )
    weights = at(plastic.sel(pair="eps 0.15"), 0.009, 0.3)
    jn.plot.traces(weights, "weight", ax=study.axes("weights", figsize=(7, 3)))
    study.save("weights", weights[["weight"]])
    if study.quick:
        return

    study.claim(
        "Sec. 5.3",
        "eps 0.05: points of the 440 in mode 10 or higher",
        ours=(first.desync_mode >= 10).sum(),
        stated=near(3, 3),  # a count of rare events
    )
    ladder = at(plastic.sel(pair="eps 0.175"), 0.0024, [50, 20, 10])
    study.claim(
        "Fig. 5.10",
        "eps 0.175, A 0.0024: mode at k = 50, 20 and 10",
        ours=ladder.desync_mode,
        stated=[3, 2, 1],
        reference=near([3, 2.5, 1.5], [0, 0.5, 0.5]),  # the modes seen from 16 starts
        labels=["k 50", "k 20", "k 10"],
    )
    for index, ax in enumerate(study.axes("larger-modes", 1, 3, sharey=True)):
        jn.plot.histogram(ladder.isel(decay=index), ax=ax)
        ax.set_title(f"eps 0.175, A 0.0024, k {ladder.decay.values[index]:g}")
