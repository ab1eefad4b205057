"""Chapter 2: the spectrum of a spike train by circular statistics, against the DFT."""

import numpy as np
import xarray as xr

from experiments import Study, above, below, falling, near
from jaxneuro import measures

SECONDS, SAMPLING = 10, 10_000
HARMONICS = [100, 200, 300, 400, 500]


def run(study: Study) -> None:
    size = {"t_end": SECONDS, "trials": study.size(100, quick=25)}
    examples = {
        "jittered": measures.jittered_trains(100, jitter=5e-4, **size),
        "probabilistic": measures.probabilistic_trains(100, probability=0.2, **size),
        "Poisson": measures.poisson_trains(10, **size),
    }
    bins = np.arange(0, 5501, study.size(1, quick=50))[1:]
    frequencies = bins / SECONDS

    def circular(spikes: np.ndarray) -> np.ndarray:
        return measures.spike_spectrum(spikes, frequencies, t_end=SECONDS).mean(0)

    spectra = {}
    for name, trains in examples.items():
        spikes = trains.padded()
        dft = measures.binned_spike_spectrum(spikes, rate=SAMPLING, t_end=SECONDS).power.mean(0)
        # The DFT's grid wraps round: a spike in the last half sample goes to the first.
        digitized = np.round(spikes * SAMPLING) / SAMPLING % SECONDS
        spectra[name] = (("form", "hz"), [dft[bins], circular(spikes), circular(digitized)])
    data = xr.Dataset(spectra, {"form": ["DFT", "exact times", "digitized"], "hz": frequencies})
    gaps = abs(data - data.sel(form="DFT"))
    study.save("spectra", data)

    axes = study.axes("spectra", 2, 3, sharex=True)
    for (top, bottom), name in zip(axes.T, examples, strict=True):
        top.semilogy(frequencies, data[name].sel(form="exact times"), linewidth=0.6)
        top.set(title=f"{name} trains", ylabel="power (1/s)")
        for form in ("exact times", "digitized"):
            bottom.semilogy(frequencies, gaps[name].sel(form=form), linewidth=0.6, label=form)
        bottom.set(xlabel="frequency (Hz)", ylabel="distance from the DFT")
    axes[1, 1].legend()

    # The margins are four standard deviations of an average over this many trials.
    peaks, scatter = data.sel(form="exact times", hz=HARMONICS), 40 / size["trials"] ** 0.5
    study.claim(
        "Fig. 2.3A",
        "Jittered trains: the peaks at 100 to 500 Hz",
        ours=peaks.jittered,
        stated=falling(),
    )
    study.claim(
        "Fig. 2.3A",
        "Their heights, against the exact expectation",
        ours=peaks.jittered,
        reference=near([11384, 2955, 1304, 720, 449], relative=0.1 * scatter),
    )
    study.claim(
        "Sec. 2.5",
        "Firing with probability 0.2: each peak over that of a periodic train",
        ours=peaks.probabilistic / (100**2 * SECONDS),
        stated=near(0.04, 0.0005 * scatter),
        reference=near(0.04016, 0.0005 * scatter),
    )
    study.claim(
        "Sec. 2.7",
        "Poisson trains of 10 Hz: mean power in each fifth of the band",
        ours=data.Poisson.sel(form="exact times").values.reshape(5, -1).mean(1),
        stated=near(10, relative=0.04 * scatter),
    )
    largest = gaps[["jittered", "probabilistic"]].to_dataarray().max(["variable", "hz"])
    study.claim(
        "Fig. 2.3B, D",
        "Largest distance from the DFT, with digitized spike times",
        ours=largest.sel(form="digitized"),
        stated=below(1e-9),
        reference=below(1e-7),  # rounding error, on peaks of 1e4
    )
    study.claim(
        "Fig. 2.3B, D",
        "The same with the exact spike times",
        ours=largest.sel(form="exact times"),
        stated=below(1e-9),
        reference=above(1),
    )
