"""The rate of an integrate-and-fire cell with white noise, against Siegert's formula.

dv = (current - v) dt + sigma dW;    at v = 1, v -> 0
"""

import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx

import jaxneuro as jn
from experiments import Study, below, near

DT, DISCARD = 1 / 200, 10.0
# (current, sigma), from firing on noise alone to firing on the current.
REGIMES = [(0.0, 1.0), (0.5, 0.5), (0.75, 0.25), (1.0, 0.2), (1.5, 0.5)]


def siegert(current: float, sigma: float, refractory: float) -> float:
    passage = quad(lambda u: erfcx(-u), -current / sigma, (1 - current) / sigma)[0]
    return 1 / (refractory + np.sqrt(np.pi) * passage)


def run(study: Study) -> None:
    regimes, trials = study.size(REGIMES, quick=REGIMES[-1:]), study.size(1024, quick=128)
    labels = [f"{current:g}, {sigma:g}" for current, sigma in regimes]
    currents, sigmas = np.transpose(regimes)
    ax = study.axes("siegert", figsize=(6.5, 3.4))
    ax.axhspan(-1, 1, color="0.9")
    for refractory in study.size([0.0, 0.1], quick=[0.1]):
        cell = jn.models.Noisy(jn.models.LIF(), sigma=1.0)
        cell = jn.models.Refractory(cell, refractory) if refractory else cell
        exact = np.array([siegert(*regime, refractory) for regime in regimes])
        for bridge in (True, False):
            rates = jn.simulate(
                cell,
                DISCARD + (study.size(1000, quick=400) if bridge else 200),
                dt=DT,
                discard=DISCARD,
                over=jn.zipped(current=currents, sigma=sigmas),
                trials=trials,
                record=jn.records.Rate(),
                bridge=bridge,
            )["rate"]
            errors = 100 * (np.asarray(rates) / exact[:, None] - 1)
            error, spread = errors.mean(1), errors.std(1) / np.sqrt(trials)
            case = f"refractory {refractory:g}, {'with' if bridge else 'without'} the bridge"
            ax.errorbar(labels, error, 2 * spread, fmt="o-" if bridge else "s--", label=case)
            expected = near(0, 1) if bridge else below(0)
            what = f"% off Siegert's rate at dt = tau/200; {case}"
            study.claim("Siegert", what, ours=error, reference=expected, labels=labels)
    ax.set(xlabel="current, sigma", ylabel="% off Siegert's rate, ± 2 s.e.")
    ax.figure.legend(loc="outside upper center", ncols=2, fontsize="small")
