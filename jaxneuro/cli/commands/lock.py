"""`jaxneuro lock`: how two weakly coupled cells lock."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ... import phase
from ... import plot as plots
from ...core.errors import InputError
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
    SynapseOption,
    parse_initial,
    parse_over,
)
from ..execution import DeviceOption, SchedulerOption
from ..summary import require_a_result

if TYPE_CHECKING:
    from xarray import Dataset

    from ...core.types import NumericArray
    from ..pairs import Cells

_MAX_ROWS = 60


def lock(
    model: ModelArgument,
    /,
    *,
    synapse: SynapseOption = "gap",
    settings: SetOption = None,
    over: OverOption = None,
    other: str | None = None,
    ratio: str = "1:1",
    delay: float = 0.0,
    order: int = 1,
    mismatch: float = 0.0,
    threshold: float | None = None,
    initial: InitialOption = None,
    at_time: AtTimeOption = None,
    points: PointsOption = 200,
    intervals: IntervalsOption = None,
    out: OutOption = None,
    plot: PlotOption = None,
    scheduler: SchedulerOption = None,
    device: DeviceOption = None,
) -> None:
    """Predict how two weakly coupled cells lock.

    The data has `h` and `g` by phase difference, and each locked state's phase, rate, stability
    and basin. With `--over`, the figure is a locking diagram.

    Args:
        other: The second cell's model, if it is another. `--set other.NAME=` and
            `--over other.NAME=` change the second cell alone.
        ratio: `M:N`: the first cell makes M cycles while the second makes N.
        delay: How long all that a cell sends takes to arrive. `--over delay=` sweeps it.
        order: 2 adds the term in the square of the coupling's strength.
        mismatch: How much higher the second cell's frequency is, in cycles per unit time.
        threshold: For a cell without a reset, and a synapse that spikes drive: a rise through
            this voltage is a spike.
    """
    from ...core.synapse import Synapse
    from ...phase.tables import interaction_table
    from ..cycles import even_phases, tabulate
    from ..pairs import load_cells

    plot, axes = plot and check_figure_path(plot), parse_over(over)
    if plot and len(axes) > 1:
        raise InputError("--plot draws a locking diagram along one --over; drop the others")
    source, phases = (
        load_cells(model, other, synapse, settings, axes, threshold),
        even_phases(points),
    )
    start, turns = parse_initial(initial), _parse_ratio(ratio)
    if turns[0] != turns[1] and not (other or "other." in " ".join([*(settings or []), *axes])):
        raise InputError(f"--ratio {ratio} needs unlike cells; add --other or --set other.NAME=")

    def lock(cells: "Cells") -> Mapping[str, "NumericArray"]:
        find = functools.partial(phase.limit_cycle, intervals=intervals, at_time=at_time)
        cycle = find(cells.cell, initial=start)
        # Another model has other variables.
        second = cells.other and find(cells.other, initial=None if other else start)
        lateness = delay if cells.delay is None else cells.delay
        pair = phase.interaction(cycle, cells.synapse, second, turns, lateness, order)
        return interaction_table(pair, phases, mismatch)

    options = {"mismatch": mismatch, "ratio_m": turns[0], "ratio_n": turns[1], "order": order}
    options |= {} if "delay" in axes else {"delay": delay}
    options |= {} if at_time is None else {"at_time": at_time}
    dataset = tabulate(lock, source, axes, phases, (out, scheduler, device), **options)
    used = source(**{name: values[0] for name, values in axes.items()}).synapse
    if isinstance(used, Synapse):
        is_swept = any(name.startswith("synapse.") for name in axes)
        print(f"{'the first synapse' if is_swept else 'synapse'}: {used}")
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


def _parse_ratio(text: str) -> tuple[int, int]:
    """In lowest terms."""
    parts = text.replace(",", ":").split(":")
    if len(parts) != 2 or not all(
        each.isdecimal() and len(each) < 9 and int(each) for each in parts
    ):
        raise InputError(f"--ratio takes two whole numbers, as in 2:1; got {text!r}")
    m, n = map(int, parts)
    return m // math.gcd(m, n), n // math.gcd(m, n)


def _describe(member: "Dataset") -> str:
    from ...core.status import Status

    if status := Status(int(member["status"])):
        return status.name.lower()
    phases, stable = member["locked_phase"].values, member["locked_stable"].values
    groups = [
        f"{word} at " + ", ".join(f"{lead:.4f}" for lead in phases[stable == flag])
        for flag, word in ((1, "stable"), (0, "unstable"))
        if (stable == flag).any()
    ]
    periods = [
        f"{float(member[name]):.6g}" for name in ("period", "other_period") if name in member
    ]
    return f"period {' and '.join(periods)}: " + ("; ".join(groups) or "no locking")
