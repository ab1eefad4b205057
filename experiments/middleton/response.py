"""The integrate-and-fire cell with a potassium current: firing, Z, G's parts and locking."""

from typing import Any

import numpy as np
from jax import Array

import jaxneuro as jn
from experiments import Study, near
from jaxneuro.models import GapJunction, PotassiumLIF

PHASES = np.linspace(0, 1, 201)[:-1] + 0.0025
TAUS = [0.1, 1.0, 10.0]
JUNCTION = GapJunction(g=1.0, spike=0.2)


def firing(study: Study) -> None:
    currents = np.union1d(np.linspace(1.02, 3, study.size(45, quick=2)), [1.2])
    taus = np.union1d(np.geomspace(0.03, 30, study.size(30, quick=2)), TAUS)
    over = {"summing": [0, 1], "tau": taus, "current": currents}
    record = jn.records.Rate()
    result = jn.simulate(PotassiumLIF(), 400, dt=0.005, discard=300, over=over, record=record)
    data = result.to_xarray()
    study.save("firing", data)
    rate, (by_current, by_tau) = 1 / data.mean_interval, study.axes("firing", 1, 2)
    for summing, style in enumerate(["-", "--"]):
        for colour, tau in enumerate(TAUS):
            curve = rate.sel(summing=summing, tau=tau)
            by_current.plot(
                currents, curve, f"C{colour}{style}", label="_" * summing + f"tau {tau}"
            )
        curve = rate.sel(summing=summing, current=1.2)
        by_tau.semilogx(taus, curve, f"k{style}", label=["non-summing", "summing"][summing])
    by_current.set(xlabel="current", ylabel="frequency")
    by_tau.set(xlabel="tau, at a current of 1.2")
    by_current.legend(), by_tau.legend()
    study.claim(
        "Eq. 2.2.6",
        "The summing cell's period at a current of 1.2; tau 0.1, 1, 10",
        ours=data.mean_interval.sel(summing=1, current=1.2, tau=TAUS),
        reference=near([2.4471663217, 3.101873505, 4.5878558963], 1e-9),
    )


def parts(cell: Any) -> dict[str, Array]:
    """G at the frequency 0.55, and what the subthreshold rise, the K current and the spike add."""
    within = {"current": (1.05, 4)}
    current = jn.solve_for(lambda c: jn.limit_cycle(c).period, cell, within, target=1 / 0.55)
    cycle = jn.limit_cycle(jn.replace(cell, current=current))

    def without_k(y: Array) -> Array:  # k tells the time since the last spike.
        return current * (1 - (y[1] * cell.tau) ** cell.tau)

    whole = jn.interaction(cycle, JUNCTION)
    smooth = jn.interaction(cycle, GapJunction(g=1.0)).g(PHASES)
    rise = jn.interaction(cycle, lambda post, pre: without_k(pre) - without_k(post)).g(PHASES)
    g, z = whole.g(PHASES), jn.phase_response(cycle)(PHASES)[:, 0]
    curves = {"z": z, "g": g, "rise": rise, "potassium": smooth - rise, "spike": g - smooth}
    return curves | {"slope": whole.rate(0.5)}


def responses(study: Study) -> None:
    dims = dict.fromkeys(["z", "g", "rise", "potassium", "spike"], "phase")
    data = jn.sweep(parts, PotassiumLIF(), over={"tau": TAUS}, dims=dims, coords={"phase": PHASES})
    study.save("response", data)
    for (top, bottom), tau in zip(study.axes("response", 2, 3, sharex=True).T, TAUS, strict=True):
        top.plot(PHASES, data.z.sel(tau=tau))
        top.set(title=f"tau {tau}", ylabel="Z")
        lines = [bottom.plot(PHASES, data[name].sel(tau=tau))[0] for name in list(dims)[1:]]
        bottom.set(xlabel="phase", ylabel="g and its parts")
    top.figure.legend(lines, list(dims)[1:], loc="outside right lower")
    study.claim(
        "Fig. 2.4.2",
        "G'(1/2) of the non-summing cell at the frequency 0.55; tau 0.1, 1, 10",
        ours=data.slope,
        reference=near([-0.24775663, 0.0098428, -0.13218754], 1e-7),
    )


def locking(study: Study) -> None:
    def states(cell: jn.Model) -> dict[str, Any]:
        found = jn.interaction(jn.limit_cycle(cell), JUNCTION).locked_states()
        return {"locked_phase": found.phase, "locked_stable": found.stable}

    data = jn.sweep(states, PotassiumLIF(), over={"tau": TAUS, "current": np.linspace(1.05, 2, 60)})
    study.save("locking", data)
    for ax, tau in zip(study.axes("locking", 1, 3, figsize=(13, 3)), TAUS, strict=True):
        jn.plot.locking_diagram(data.sel(tau=tau), ax=ax)
        ax.set_title(f"tau {tau}")


def run(study: Study) -> None:
    for part in study.size([firing, responses, locking], quick=[firing]):
        part(study)
