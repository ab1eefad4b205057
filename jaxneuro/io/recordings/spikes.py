"""Reading lists of spike times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ...core.arguments import positive
from ...core.errors import InputError
from ...core.types import PathLike
from ...measures.trains import pad, present
from . import names
from .clock import agreed_rate, agreed_unit
from .files import identify, option
from .signals import as_list
from .sources import parse_layout
from .spike_tables import Train, trains_in_table, trains_in_variables
from .table import read_table
from .variables import ARRAY_FORMATS, read_variables

if TYPE_CHECKING:
    import xarray


class UnknownRate(InputError):
    """The times are in samples, and neither the file nor the caller gives their rate."""


def read_spikes(
    source: PathLike,
    *,
    time_unit: str | None = None,
    rate: float | None = None,
    channels: names.Channels = None,
    variables: Sequence[str] = (),
    layout: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "xarray.DataArray":
    """Read spike times, or any other events. A unit that the file does not give is asked for.

    A file may hold a column, a row, a variable or a MATLAB cell for each train, or a column of
    times beside one that says whose they are. The other arguments are `read_recording`'s.

    Args:
        source: A text, xlsx, NPY, NPZ, MAT or HDF5 file.
        time_unit: s, ms, us, ns, min, h or samples.
        rate: Samples per second, for times in samples.
        channels: Which trains, by name or by position from 0.
        layout: `"spike,train"` for a column a train, or `"train,spike"` for a row.

    Returns:
        Seconds with the dimensions (train, spike), each train sorted and padded with NaN.
    """
    import xarray

    time_unit, axes = names.checked_unit(time_unit), parse_layout(layout, ("train", "spike"))
    path, kind = identify(source)
    if kind in ARRAY_FORMATS:
        file = read_variables(path, kind)
        trains, own_rate = trains_in_variables(file, as_list(variables), axes), file.rate()
    elif kind in ("text", "xlsx"):
        table = read_table(path, kind, as_list(variables), encoding, decimal)
        trains, own_rate = trains_in_table(table, axes), names.stated_rate(table.notes)
    else:
        raise InputError(f"{path} holds sampled data, not a list of times")
    rate = agreed_rate(str(path), own_rate, None if rate is None else positive("rate", rate))
    labels = names.distinct([train.name for train in trains])
    chosen = {labels[i]: trains[i] for i in names.choose(channels, labels, str(path))}
    rows = [_seconds(str(path), name, train, time_unit, rate) for name, train in chosen.items()]
    padded = pad(rows, (len(rows),))
    return xarray.DataArray(
        padded, {"train": list(chosen)}, ("train", "spike"), attrs={"units": "s"}
    )


def _seconds(
    where: str, name: str, train: Train, time_unit: str | None, rate: float | None
) -> Float[np.ndarray, " spike"]:
    times = np.sort(present(train.times))
    if np.isinf(times).any():
        raise InputError(f"{where}: train {name!r} holds an infinite time")
    if (unit := agreed_unit(where, train.unit, time_unit)) is None:
        extent = f", which run from {times[0]:.10g} to {times[-1]:.10g}" if len(times) else ""
        raise InputError(
            f"{where} gives no unit for its times{extent}; "
            f"name it (s, ms, us or samples) with {option('time_unit')}"
        )
    if unit != "samples":
        return times / (1 / names.SECONDS[unit])
    if rate is None:
        raise UnknownRate(f"{where} counts in samples; give their rate in Hz with {option('rate')}")
    return times / rate
