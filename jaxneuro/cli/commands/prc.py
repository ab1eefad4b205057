"""`jaxneuro prc`: the phase response curve of a model or of a recorded cell."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from cyclopts import Parameter

from ... import phase
from ... import plot as plots
from ...core.errors import InputError
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    AtTimeOption,
    InitialOption,
    IntervalsOption,
    OutOption,
    OverOption,
    PlotOption,
    PointsOption,
    SetOption,
    parse_initial,
    parse_over,
)
from ..clamp import Clamp
from ..execution import DeviceOption, SchedulerOption
from ..measured import Coupled, measure
from ..recordings import Output, Reading
from ..summary import one_row, overview, require_a_result, unit_lines

if TYPE_CHECKING:
    from ...core.model import Model
    from ...core.types import NumericArray


def prc(
    model: Annotated[
        str, Parameter(help="A built-in name, `file.py:Name`, `file.ode`, or a cell's recording.")
    ],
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
    clamp: Clamp | None = None,
    coupled: Coupled | None = None,
    reading: Reading | None = None,
) -> None:
    """Find a model's limit cycle and phase response curve, or estimate a recorded cell's.

    For a model, the data has each variable and its response `z_NAME` by phase, the `period`, and
    the modulus of the leading nontrivial Floquet `multiplier`. For a cell that was given noise or
    pulses, it has `z` with its 95% band, and with a synapse or a waveform the locked states. Such
    a saved curve can stand in for the recording.
    """
    from ...grids.grid import Grid
    from ...phase.tables import cycle_table, table_units
    from ..cycles import even_phases, tabulate
    from ..loading import is_recording, load_model

    if is_recording(model):
        if any(x is not None for x in (over, initial, at_time, intervals, scheduler, device)):
            raise InputError(
                "--over, --initial, --at-time, --intervals, --scheduler and --device are for a "
                f"model, and {model} is a recording"
            )
        groups = reading or Reading(), clamp or Clamp(), coupled or Coupled()
        measure(Path(model), *groups, settings, even_phases(points), Output(out, plot))
        return
    if clamp or coupled or reading:
        raise InputError(
            f"some of these options are for a recording, and there is none called {model}; "
            "`jaxneuro lock` couples a model"
        )
    plot = plot and check_figure_path(plot)
    source, start, phases = load_model(model, settings), parse_initial(initial), even_phases(points)

    def prc(member: "Model") -> Mapping[str, "NumericArray"]:
        cycle = phase.limit_cycle(member, initial=start, intervals=intervals, at_time=at_time)
        return cycle_table(cycle, phases)

    if not (over or out or plot):  # Importing xarray would take longer than the computation.
        first = Grid(source, {}).first
        table, units = prc(first.model), table_units(first)
        name = next(name for name in table if name.startswith("z_"))
        z, row = np.asarray(table[name]), {n: table[n] for n in ("period", "multiplier")}
        print(one_row(row | {f"{name}_min": z.min(), f"{name}_max": z.max()}))
        stated = {"period": units.get("period"), f"{name}_min": units.get(name)}
        for line in unit_lines(stated | {f"{name}_max": units.get(name)}):
            print(line)
        return
    dataset = tabulate(prc, source, parse_over(over), phases, (out, scheduler, device))
    z = dataset[next(name for name in dataset if str(name).startswith("z_"))]
    ends = {"min": z.min("phase", keep_attrs=True), "max": z.max("phase", keep_attrs=True)}
    print(overview(dataset.assign({f"{z.name}_{end}": values for end, values in ends.items()})))
    require_a_result(dataset["status"] != 0)
    if plot:
        save_figure(plots.phase_response(dataset), plot)
