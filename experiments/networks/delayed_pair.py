"""A delay switches a weakly inhibiting pair between synchrony and antiphase.

The prediction solves no delay equation. A delay of d cycles shifts the interaction function h of
the undelayed pair, so that the second cell's lead obeys T dphi/dt = h(-phi - d) - h(phi - d).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import jaxneuro as jn
from experiments import Study

LEAD, CYCLES = 0.25, 600
PHASES = np.arange(1000) / 1000


class Pair(NamedTuple):
    network: Callable[[float], jn.models.Network]
    period: float
    h: np.ndarray
    """At `PHASES`."""
    dt: float


def integrate_and_fire() -> Pair:
    """Spikes are delayed. The response Z = exp(t) / current and the input are closed forms."""
    current, g, tau = 1.6, -0.05, 0.1
    period = np.log(current / (current - 1))
    own = (PHASES + PHASES[1] / 2) * period
    since = (own + PHASES[:, None] * period) % period
    h = np.mean(np.exp(own) / current * g * np.exp(-since / tau), 1) / -np.expm1(-period / tau)
    parts = jn.models.LIF(current), jn.models.ExponentialSynapse(g, tau), jn.models.pair()
    start = {"v": -current * np.expm1([0, -LEAD * period])}
    return Pair(
        lambda delay: jn.models.Network(*parts, initial=start, delay=delay), period, h, 0.01
    )


def interneurons() -> Pair:
    """The coupling is continuous, and h comes from the adjoint."""
    cell = jn.models.WangBuzsaki()
    synapse = jn.models.KineticSynapse(0.002, -75.0, alpha=12.0, beta=0.5, threshold=0.0, slope=2.0)
    cycle = jn.limit_cycle(cell)
    h = np.asarray(jn.phase.interaction(cycle, synapse).h(PHASES))
    start = dict(
        zip(cell.variables, np.transpose(cycle.state(np.array([0.2, 0.2 + LEAD]))), strict=True)
    )
    parts = cell, synapse, jn.models.pair()
    return Pair(
        lambda delay: jn.models.Network(*parts, initial=start, delay=delay),
        float(cycle.period),
        h,
        0.025,
    )


def distance(lead: Any) -> np.ndarray:
    """From synchrony, in cycles: 0.5 is antiphase."""
    return np.abs((lead + 0.5) % 1 - 0.5)


def predicted(pair: Pair, delays: np.ndarray) -> np.ndarray:
    def drift(_: float, phi: np.ndarray) -> np.ndarray:
        behind, ahead = np.interp([-phi - delays, phi - delays], PHASES, pair.h, period=1)
        return behind - ahead

    return distance(solve_ivp(drift, (0, CYCLES), np.full(len(delays), LEAD), rtol=1e-6).y[:, -1])


def simulated(pair: Pair, delays: np.ndarray) -> np.ndarray:
    spikes = jn.simulate(
        pair.network,
        round(CYCLES * pair.period),
        dt=pair.dt,
        over={"delay": delays * pair.period},
        record=jn.records.Spikes(),
    )["spikes"]
    return distance(np.array([(a[-1] - b[-1]) / (a[-1] - a[-2]) for a, b in spikes]))


def state(distances: np.ndarray) -> np.ndarray:
    return np.select([distances < 0.05, distances > 0.45], ["sync", "anti"], "between")


def run(study: Study) -> None:
    pairs = {"integrate-and-fire cells": integrate_and_fire, "interneurons": interneurons}
    names, count = study.size(list(pairs), quick=list(pairs)[:1]), study.size(40, quick=10)
    delays, fine = (np.arange(count) + 1) / count, np.linspace(0, 1, 401)
    for name, ax in zip(names, study.axes("delay", 1, 2, sharey=True), strict=False):
        pair = pairs[name]()
        ours = simulated(pair, delays)
        ax.plot(fine, predicted(pair, fine), "k", linewidth=1, label="phase model")
        ax.plot(delays, ours, "o", markersize=4, label="simulated")
        ax.set(title=name, xlabel="delay, cycles", ylabel="cycles from synchrony")
        # The phase model is of first order in the coupling, so it may misplace a switch a little.
        before, at, after = (state(predicted(pair, delays + x)) for x in (-0.02, 0, 0.02))
        clear = (before == at) & (at == after)
        study.claim(
            "Phase model",
            f"The state of two {name}, at delays over 0.02 cycles from a predicted switch",
            ours=state(ours)[clear],
            reference=at[clear],
            labels=[f"{delay:g}" for delay in delays[clear]],
        )
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
