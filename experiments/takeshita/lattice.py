"""A 20 x 20 sheet of Wilson's neurons: the step of g_K from 26 to 0, and noise after it."""

from typing import Any

import numpy as np

import jaxneuro as jn
from experiments import Study, above, near
from jaxneuro import measures, models

RECORDS = jn.records.MeanField(), jn.records.Spikes(threshold=-0.2, hysteresis=0.3)


def sheet(cell: jn.Model, side: int, **settings: Any) -> Any:
    """Each second's range of the mean field in mV, and its R_1 and R_2."""
    network = models.Network(cell, models.AlphaSynapse(), models.lattice(side))
    result = jn.simulate(
        network, dt=0.01, method="heun", save_every=0.1, record=RECORDS, **settings
    )
    data = result.to_xarray()
    seconds = data.mean_field[..., :-1].coarsen(time=10_000)
    found = (100 * (seconds.max() - seconds.min())).to_dataset(name="range")
    phases = measures.spike_phase(result["spikes"], np.arange(0, result.t_end, 10.0))
    for m in (1, 2):
        order = measures.order_parameter(phases, m=m, axis=-2)
        found[f"R_{m}"] = found.range.dims, np.nanmean(order.reshape(*found.range.shape, -1), -1)
    return found.assign_coords(time=found.time / 1000)


def draw(study: Study, name: str, data: Any, labels: list[str]) -> None:
    study.save(name, data)
    for ax, shown in zip(study.axes(name, 1, 3), data, strict=True):
        lines = ax.plot(data.time, data[shown].T)
        ax.set(xlabel="time (s)", ylabel="mean field's range (mV)" if shown == "range" else shown)
    ax.legend(lines, labels)


def run(study: Study) -> None:
    side, half = study.size((20, 25_000), quick=(6, 2_000))
    # The cells start scattered: each at a random time of one uncoupled cell's run.
    one = jn.simulate(models.Wilson(), 2000, dt=0.01, discard=1000)
    moments = np.random.default_rng(0).integers(len(one.t), size=side**2)
    scattered = {name: one[name][moments] for name in models.Wilson.variables}
    cell = models.Wilson(g_K=models.Step(26.0, 0.0, at=half))
    data = sheet(cell, side, t_end=2 * half, over={"synapse.g": [0.1, 0.0]}, initial=scattered)
    draw(study, "lattice", data, ["coupled", "uncoupled"])
    before, after = data.range[:, half // 1000 - 1], data.range[:, -1]
    study.claim(
        "Ch. 4", "The mean field's gain at the step", ours=(after / before)[0], stated=above(2)
    )
    study.claim("", "Its range after the step, mV", ours=after[0], reference=near(109.4, 0.5))
    study.claim("New", "That gain without coupling", ours=(after / before)[1])
    if study.quick:
        return

    levels = np.array([5.3e-4, 5.3e-3, 5.3e-2])
    noisy = models.Noisy(models.Wilson(g_K=0.0), 0.0)
    data = sheet(noisy, side, t_end=50_000, over={"sigma": levels**0.5})
    draw(study, "lattice-noise", data, [f"D {level:g}" for level in levels])
    late = data.isel(time=slice(20, None))
    study.claim(
        "Ch. 4",
        "Antiphase clusters return at D 5.3e-4: the highest R_2 - R_1 in 50 s",
        ours=(data.R_2 - data.R_1)[0].max(),
        stated=above(0),
    )
    what = "R_1 after 20 s at D 5.3e-4, 5.3e-3 and 5.3e-2"
    study.claim("", what, ours=late.R_1.mean("time"), reference=near([0.991, 0.966, 0.066], 0.03))
