"""The order parameter over time, which is a table of its own."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ... import measures

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_TIMES_PER_INTERVAL, _MIN_TIMES, _MAX_TIMES = 10, 100, 100_000


def of_trains(trains: "DataArray", keep_edges: bool) -> "Dataset":
    """At ten times in the usual interval, within limits."""
    start, end = trains.attrs["t_start"], trains.attrs["t_end"]
    intervals = np.diff(trains.values)
    usual = np.median(intervals[intervals > 0]) if (intervals > 0).any() else math.inf
    count = int(np.clip(_TIMES_PER_INTERVAL * (end - start) / usual, _MIN_TIMES, _MAX_TIMES))
    times = start + (np.arange(count) + 0.5) * (end - start) / count
    return _as_table(measures.spike_order(trains, times, edges="keep" if keep_edges else "drop"))


def of_phases(phases: "DataArray") -> "Dataset":
    from ...measures.arrays import take
    from ...measures.phases.order import order_over_time

    (angles,), layout = take({"phases": phases}, "time", across="channel")
    return _as_table(order_over_time(angles, layout, lambda some: some))


def _as_table(found: "measures.PopulationOrder[DataArray]") -> "Dataset":
    import xarray

    table = xarray.Dataset(found._asdict())
    return table.assign_coords(time=table["time"].assign_attrs(units="s"))


def in_windows(table: "Dataset", centres: np.ndarray, length: float) -> "DataArray":
    """The mean of the order in each window, over the times at which it is known."""
    import xarray

    order = table["order"].transpose(..., "time")
    # A window of samples has its edges halfway between two, and so does not depend on rounding.
    first, stop = np.searchsorted(order["time"], np.add.outer([-length / 2, length / 2], centres))
    parts = np.stack([order.fillna(0), order.notnull()])
    running = np.cumsum(np.insert(parts, 0, 0, axis=-1), axis=-1)
    total, count = running[..., stop] - running[..., first]
    return xarray.DataArray(total / np.where(count, count, np.nan), dims=order.dims)


def summary(table: "Dataset", what: str) -> str:
    order, chance = table["order"], table["chance_level"]
    if not (known := int(order.count())):
        return f"order parameter: NaN, as no two {what} have a phase at the same time"
    return (
        f"order parameter: {float(order.mean()):.4g} on average; above its chance level "
        f"({float(chance.median()):.3g}) {int((order > chance).sum()) / known:.0%} of the time, "
        f"where independent {what} give 5%"
    )
