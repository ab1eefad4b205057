"""`jaxneuro prc`: a model's limit cycle and phase response curve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ... import phase
from ... import plot as plots
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    AtTimeOption,
    InitialOption,
    IntervalsOption,
    ModelArgument,
    OutOption,
    OverOption,
    PlotOption,
    PointsOption,
    SetOption,
    parse_initial,
    parse_over,
)
from ..execution import DeviceOption, SchedulerOption
from ..summary import one_row, overview, require_a_result

if TYPE_CHECKING:
    from ...core.model import Model
    from ...core.types import NumericArray


def prc(
    model: ModelArgument,
    /,
    *,
    settings: SetOption = None,
    over: OverOption = None,
    initial: InitialOption = None,
    at_time: AtTimeOption = None,
    points: PointsOption = 200,
    intervals: IntervalsOption = None,
    out: OutOption = None,
    plot: PlotOption = None,
    scheduler: SchedulerOption = None,
    device: DeviceOption = None,
) -> None:
    """Find a model's limit cycle and phase response curve.

    The data has each variable and its response `z_NAME` by phase, the `period`, and the modulus of
    the leading nontrivial Floquet `multiplier`.
    """
    from ...grids.grid import Grid
    from ...phase.tables import cycle_table
    from ..cycles import even_phases, tabulate
    from ..loading import load_model

    plot = plot and check_figure_path(plot)
    source, start, phases = load_model(model, settings), parse_initial(initial), even_phases(points)

    def prc(member: "Model") -> Mapping[str, "NumericArray"]:
        cycle = phase.limit_cycle(member, initial=start, intervals=intervals, at_time=at_time)
        return cycle_table(cycle, phases)

    if not (over or out or plot):  # Importing xarray would take longer than the computation.
        table = prc(Grid(source, {}).first.model)
        name = next(name for name in table if name.startswith("z_"))
        z, row = np.asarray(table[name]), {n: table[n] for n in ("period", "multiplier")}
        print(one_row(row | {f"{name}_min": z.min(), f"{name}_max": z.max()}))
        return
    dataset = tabulate(prc, source, parse_over(over), phases, (out, scheduler, device))
    z = dataset[next(name for name in dataset if str(name).startswith("z_"))]
    print(
        overview(dataset.assign({f"{z.name}_min": z.min("phase"), f"{z.name}_max": z.max("phase")}))
    )
    require_a_result(dataset["status"] != 0)
    if plot:
        save_figure(plots.phase_response(dataset), plot)
