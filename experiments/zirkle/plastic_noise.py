"""Past the thesis, which leaves it open: plasticity and channel noise together.

Either one alone shortens the desynchronizations of a pair in mode 2. Do the two add up? The step
is that of the noise runs, so STDP reads its lags to 0.01 ms here, not to 0.1 ms.
"""

from functools import partial

import jaxneuro as jn
from experiments import Study, near

from ._pairs import across, beta, by_pair, eps, split, v_w1

PAIRS = [eps(0.132), beta(0.08), v_w1(0.169), split(0.12, 0.068)]
AMPLITUDE, SIGMA = 0.005, 0.01  # the middle of each range in the thesis


def run(study: Study) -> None:
    pairs = study.size(PAIRS, quick=PAIRS[:1])
    rules = {
        "amplitude": study.size([0, 0.001, 0.0025, AMPLITUDE, 0.01], quick=[0, AMPLITUDE]),
        "decay": study.size([0.05, 0.7, 5], quick=[0.7]),
    }
    sigmas = study.size([0, 0.002, 0.005, SIGMA, 0.02], quick=[0, SIGMA])
    result = jn.simulate(
        partial(jn.models.plastic_pair, noise="multiplicative"),
        t_end=study.size(20_000, quick=6_000),
        dt=0.01,
        discard=study.size(4_000, quick=1_000),
        over=across(pairs) | rules | {"sigma": sigmas},
        trials=5,
        record=jn.records.Desync(dead_time=15),
        dtype="float32",
    )
    data = by_pair(result, pairs)
    study.save("plastic-noise", data)

    counts = data.desync_counts.sum("trial")
    one_cycle = 100 * counts.sel(duration=1) / counts.sum("duration")
    axes = study.axes(
        "plastic-noise", len(rules["decay"]), len(pairs), sharex=True, sharey=True, squeeze=False
    )
    for row, decay in zip(axes, rules["decay"], strict=True):
        for ax, pair in zip(row, pairs, strict=True):
            lines = ax.plot(sigmas, one_cycle.sel(pair=pair.label, decay=decay).T, ".-")
            ax.set(title=f"{pair.label}, k {decay}", xlabel="sigma", ylabel="% lasting one cycle")
            ax.label_outer()
    ax.figure.legend(lines, rules["amplitude"], title="amplitude", loc="outside right center")

    # Noise alone, at this strength, is in the reference: every one of its trials is in mode 1.
    corners = [
        ("neither", 0, 0, 0),
        ("STDP alone", AMPLITUDE, 0, None),
        ("noise alone", 0, SIGMA, near(100, 25)),
        ("both", AMPLITUDE, SIGMA, None),
    ]
    for name, amplitude, sigma, reference in corners:
        modes = data.desync_mode.sel(amplitude=amplitude, sigma=sigma)
        study.claim(
            "New",
            f"% of runs in mode 1, over the mode-2 pairs and the decays: {name} "
            f"(A {amplitude}, sigma {sigma})",
            ours=(100 * (modes == 1).mean()).round(),
            reference=reference,
        )
