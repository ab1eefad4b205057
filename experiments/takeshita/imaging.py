"""Chapter 3: the imaging pipeline, on synthetic seizures because the rats' movies are not public.

So these claims test the method and not the biology. The reference is the generator's truth.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation

from experiments import Study, below, near, rising
from jaxneuro import measures

HALF_WINDOW = 500 / 90  # seconds


def analyse(side: int, seed: int) -> tuple[measures.SyntheticMovie, Any]:
    truth = measures.synthetic_movie(shape=(9000, side, side), rate=90, seed=seed)
    found = measures.imaging_synchrony(
        truth.movie,
        rate=truth.rate,
        reference=truth.focus,
        baseline=(0, truth.seizure[0]),
        triggers=[truth.heartbeats, truth.breaths],
        phase_times=[20, 60],
        progress=False,
    )
    return truth, found


def run(study: Study) -> None:
    truth, found = analyse(study.size(64, quick=32), seed=0)
    study.save("imaging", found)
    start, end = truth.seizure
    before = found.sel(window=slice(start - HALF_WINDOW), time=slice(start))
    during = found.sel(window=slice(start + HALF_WINDOW, end - HALF_WINDOW), time=slice(start, end))
    after = found.sel(window=slice(end + HALF_WINDOW, None))

    seizing = during.seizing.mean("window").values
    widened = binary_dilation(truth.region, np.ones((3, 3)))  # by the 3 x 3 average
    study.claim(
        "Sec. 3.3.2",
        "Synthetic: share of the true region found seizing, and of the pixels clear of it",
        ours=[seizing[truth.region].mean(), seizing[~widened].mean()],
        reference=near([1, 0], 0.05),
    )
    study.claim(
        "Fig. 3.5",
        "Synthetic: the area after the seizure, over the area during it",
        ours=after.seizure_area.mean() / during.seizure_area.mean(),
        stated=below(1),
        reference=below(0.05),
    )
    # The camera's white noise of 40 counts, averaged over 9 pixels, stays and caps the correlation.
    noise = 40 / 3
    ceiling = truth.activity.std() / np.hypot(truth.activity.std(), noise)
    study.claim(
        "Fig. 3.3",
        "Synthetic: correlation of the cleaned signal with the true one, against the noise's cap",
        ours=measures.pearson(found.cleaned.values, truth.activity),
        reference=near(ceiling, 0.03),
    )
    for where, name, what in [("3.7", "mean_locking", "mean locking"), ("3.10", "R_1", "R_1")]:
        study.claim(
            f"Fig. {where}",
            f"Synthetic: {what} before and during the seizure",
            ours=[before[name].mean(), during[name].mean()],
            stated=rising(),
        )

    events = [analyse(12, seed)[1] for seed in range(1, 1 + study.size(37, quick=4))]
    locking = xr.concat([event.mean_locking for event in events], "event")
    peaks = [locking.sel(window=part.window).max("window") for part in (before, during)]
    study.claim(
        "Fig. 3.9",
        f"Synthetic: p of the paired t-test on the peak locking of {len(events)} seizures",
        ours=measures.paired_test(*peaks).p_value,
        stated=below(study.size(1e-5, quick=1e-2)),
    )
    draw(study, found, during, peaks)


def draw(study: Study, found: Any, during: Any, peaks: list) -> None:
    courses, maps = study.axes("imaging", 2, 4, figsize=(13, 5.5))
    close = found.sel(time=slice(38, 42))
    courses[0].plot(close.time, close.raw - close.raw.mean(), "0.7", label="raw")
    courses[0].plot(close.time, close.cleaned, label="cleaned")
    courses[0].set(xlabel="time (s)", ylabel="counts", title="The focus at the onset")
    courses[1].plot(found.time, found.R_1, "0.7", linewidth=0.4, label="R_1")
    courses[1].plot(found.window, found.mean_locking, label="mean locking")
    courses[1].set(xlabel="time (s)", title="Synchrony")
    courses[2].plot(found.window, found.seizure_area)
    courses[2].set(xlabel="time (s)", ylabel="pixels", title="Seizure area")
    courses[3].plot(["before", "during"], np.array(peaks), "C0.-", linewidth=0.5)
    courses[3].set(title="Peak locking of each seizure")
    for ax in courses[:2]:
        ax.legend(loc="upper left")
    pictures = [
        (found.phase[0], "Phase before (rad)", "twilight", -np.pi, np.pi),
        (found.phase[1], "Phase during (rad)", "twilight", -np.pi, np.pi),
        (during.locking.mean("window"), "Locking to the focus", "viridis", 0, 1),
        (during.seizing.mean("window"), "Share of windows seizing", "gray", 0, 1),
    ]
    for ax, (picture, title, colours, low, high) in zip(maps, pictures, strict=True):
        ax.figure.colorbar(ax.imshow(picture, colours, vmin=low, vmax=high), ax=ax)
        ax.set_title(title)
