"""`jaxneuro demo`: a plane of STDP parameters, from Zirkle and Rubchinsky (2020)."""

import functools
import time
from pathlib import Path
from typing import TypedDict

import numpy as np

from ... import models
from ... import plot as plots
from ...plot.figures import check_figure_path, save_figure
from ..arguments import OutOption, PlotOption
from ..execution import EngineOption, execution_options, write_results
from ..summary import mode_shares, require_a_result


class _Run(TypedDict):
    t_end: float
    dt: float
    discard: float


PLANE = {
    "amplitude": np.linspace(1e-4, 1e-2, 40),
    "decay": np.array([0.01, 0.05, 0.1, 0.3, 0.7, 1, 2, 5, 10, 20, 50]),
}
RUN: _Run = {"t_end": 25_000, "dt": 0.1, "discard": 5_000}


def demo(
    *,
    out: OutOption = Path("stdp-plane.csv"),
    plot: PlotOption = Path("stdp-plane.png"),
    engine: EngineOption = "auto",
) -> None:
    """Sweep the plastic Morris-Lecar pair over 40 amplitudes and 11 decay rates, 25,000 ms each."""
    from ...records import Desync
    from ...sweeps.simulate import simulate
    from ..loading import cache_compilations

    cache_compilations()
    began = time.perf_counter()
    plot = plot and check_figure_path(plot)
    with execution_options(out, None, None) as options:
        pair = functools.partial(models.plastic_pair, eps=0.15)
        plane = simulate(
            pair, over=PLANE, record=Desync(), engine=engine, **RUN, **options
        ).to_xarray()
    print(f"{plane['status'].size} pairs at eps = 0.15, in {time.perf_counter() - began:.1f} s")
    print(mode_shares(plane["desync_mode"].values))
    write_results(plane.drop_vars("final_state"), out)
    require_a_result(plane["status"] != 0)
    if plot:
        figure = plots.parameter_map(plane, "desync_mode")
        figure.axes[0].set_title("Commonest length of a desynchronization, in cycles")
        save_figure(figure, plot)
    print(f"wrote {out} and {plot}")
