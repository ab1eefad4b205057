"""`jaxneuro lock`: how two weakly coupled cells lock."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ... import plot as plots
from ...core.errors import InputError
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    InitialOption,
    IntervalsOption,
    ModelArgument,
    OutOption,
    OverOption,
    PlotOption,
    PointsOption,
    SetOption,
    SynapseOption,
    parse_initial,
    parse_over,
)
from ..execution import DeviceOption, SchedulerOption
from ..summary import require_a_result

if TYPE_CHECKING:
    from xarray import Dataset

    from ...core.types import NumericArray
    from ..cycles import Pair

_MAX_ROWS = 60


def lock(
    model: ModelArgument,
    /,
    *,
    synapse: SynapseOption = "gap",
    settings: SetOption = None,
    over: OverOption = None,
    mismatch: float = 0.0,
    initial: InitialOption = None,
    points: PointsOption = 200,
    intervals: IntervalsOption = None,
    out: OutOption = None,
    plot: PlotOption = None,
    scheduler: SchedulerOption = None,
    device: DeviceOption = None,
) -> None:
    """Predict how two weakly coupled copies of a cell lock.

    The data has `h` and `g` by phase difference, and each locked state's phase, rate, stability
    and basin. With `--over`, the figure is a locking diagram.

    Args:
        mismatch: How much higher the second cell's frequency is, in cycles per unit time.
    """
    from ...phase.tables import interaction_table
    from ..cycles import even_phases, interaction_of, tabulate
    from ..loading import load_pair

    plot, axes = plot and check_figure_path(plot), parse_over(over)
    if plot and len(axes) > 1:
        raise InputError("--plot draws a locking diagram along one --over; drop the others")
    source, phases = load_pair(model, synapse, settings), even_phases(points)
    start = parse_initial(initial)

    def lock(pair: "Pair") -> Mapping[str, "NumericArray"]:
        return interaction_table(interaction_of(pair, start, intervals), phases, mismatch)

    dataset = tabulate(lock, source, axes, phases, (out, scheduler, device), mismatch=mismatch)
    shape = dataset["status"].shape
    for place in list(np.ndindex(shape))[:_MAX_ROWS]:
        member = dataset.isel(dict(zip(axes, place, strict=True)))
        swept = "".join(f"{name} = {float(member[name]):g}, " for name in axes)
        print(swept + _describe(member))
    if dataset["status"].size > _MAX_ROWS:
        print(f"({dataset['status'].size - _MAX_ROWS} more members go to --out)")
    require_a_result(dataset["status"] != 0)
    if plot:
        save_figure((plots.locking_diagram if axes else plots.interaction)(dataset), plot)


def _describe(member: "Dataset") -> str:
    from ...core.status import Status

    if status := Status(int(member["status"])):
        return status.name.lower()
    phases, stable = member["locked_phase"].values, member["locked_stable"].values
    groups = [
        f"{word} at " + ", ".join(f"{phase:.4f}" for phase in phases[stable == flag])
        for flag, word in ((1, "stable"), (0, "unstable"))
        if (stable == flag).any()
    ]
    return f"period {float(member['period']):.6g}: " + ("; ".join(groups) or "no locking")
