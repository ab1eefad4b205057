"""How a pair of Wilson's neurons locks as g_K falls, and whether noise makes it switch."""

from typing import Any

import numpy as np

import jaxneuro as jn
from experiments import Study, above, near
from jaxneuro import models


def pair(g_K: float, D: float = 0.0) -> models.Network:
    cell = models.Noisy(models.Wilson(g_K=g_K), D**0.5)
    return models.Network(cell, models.AlphaSynapse(), models.pair())


def branches(study: Study) -> None:
    def interaction(network: Any) -> jn.phase.Interaction:
        return jn.interaction(jn.limit_cycle(network.cell), network.synapse)

    diagram = jn.phase.locked_branches(interaction, pair, {"g_K": (0, 26)})
    study.save("locking", jn.plot.bifurcation_diagram(diagram))
    study.save("locking", diagram.to_xarray())
    study.claim(
        "Ch. 4",
        "The g_K below which in-phase and antiphase are stable",
        ours=[point.value for point in diagram.bifurcations if point.kind == "pitchfork"],
        stated=near(5, 0.5),
        reference=near([5.24475, 6.06685], 1e-3),
        labels=["in-phase", "antiphase"],
    )


def switching(study: Study) -> None:
    """A switch is a passage between |phi| < 0.05 and |phi| > 0.4, from a start in phase."""
    levels = study.size([1e-4, 1e-3, 3e-3, 5e-3, 1e-2, 2e-2, 3e-2], quick=[1e-4, 3e-2])
    trials, t_end = study.size((40, 50_000), quick=(8, 8_000))
    record = jn.records.Spikes(threshold=-0.2, hysteresis=0.3)
    settings = {"dt": 0.01, "method": "heun", "discard": 1000, "trials": trials, "record": record}
    result = jn.simulate(lambda D: pair(0.0, D), t_end, over={"D": levels}, **settings)
    study.save("switching", result.to_xarray())
    times = np.arange(1500, t_end - 500, 50.0)
    phases = jn.measures.spike_phase(result["spikes"], times)
    lead = abs(np.angle(np.exp(1j * (phases[..., 0, :] - phases[..., 1, :])))) / (2 * np.pi)
    visits = [[run[(run < 0.05) | (run > 0.4)] > 0.4 for run in runs] for runs in lead]
    counts = np.array([sum(np.diff(run).sum() for run in runs) for runs in visits])
    seconds = trials * np.ptp(times) / 1000

    count, course = study.axes("switching", 1, 2)
    count.semilogx(levels, counts / seconds, ".-")
    count.set(xlabel="D", ylabel="switches a second")
    course.plot(times / 1000, lead[[0, -3 if len(levels) > 2 else -1], 0].T, linewidth=0.7)
    course.set(xlabel="time (s)", ylabel="|phase difference|")
    what = f"Switches of the pair at g_K 0 and D 1e-4, in {seconds:,.0f} s"
    study.claim("Ch. 4", what, ours=counts[0], stated=above(0), reference=0)
    study.claim("New", f"The same at D of {', '.join(map(str, levels[1:]))}", ours=counts[1:])
    study.claim("", "The same at the largest D", ours=counts[-1], reference=above(0))


def run(study: Study) -> None:
    for part in study.size([branches, switching], quick=[switching]):
        part(study)
