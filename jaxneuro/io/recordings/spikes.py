"""Reading lists of spike times."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ...core.arguments import positive
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ...core.types import PathLike
from ...measures.foreign import Container
from ...measures.trains import pad, present
from . import names
from .choosing import all_labels, named
from .clock import agreed_rate, agreed_unit
from .doubts import warn_of_invalid
from .files import identify, option, reading
from .libraries.opening import opened
from .rasters import (
    raster_in_table,
    raster_in_variables,
    refuse_clocked_raster,
    refuse_raster_among,
)
from .saved_runs import SavedSpikes, saved_spikes
from .signals import as_list
from .sources import parse_layout
from .spike_arrays import trains_in_variables
from .spike_structs import times_field, trains_in_field
from .spike_tables import Train, trains_in_table
from .streams import Contents, Intervals
from .table import read_table
from .variables import ARRAY_FORMATS, read_variables

if TYPE_CHECKING:
    import xarray


class UnknownRate(InputError):
    """The times are in samples, and neither the file nor the caller gives their rate."""


def read_spikes(
    source: PathLike | Container,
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

    A file may hold a column, a row, a variable, or a MATLAB cell or struct for each train; a column
    of times beside one that says whose they are; or a raster of 0s and 1s.

    Args:
        source: A text, xlsx, NPY, NPZ, MAT, HDF5, NWB, Spike2 or Plexon file, a folder of Kilosort,
            Phy or Open Ephys, a saved run, Neo's trains, segment or block, or pynwb's file or
            units.
        time_unit: s, ms, us, ns, min, h or samples.
        rate: Samples per second, for times in samples and for a raster.
        channels: Which trains, by name or by position from 0.
        variables: Which arrays or sheet, where there are several.
        layout: `"spike,train"` for a column a train, or `"train,spike"` for a row.
        decimal: `"."` or `","`, where a text file could mean either.
        encoding: A text file's code page, such as `"cp1251"`.

    Returns:
        Seconds with the dimensions (train, spike), each train sorted and padded with NaN. If the
        source says when they were observed, that is in `attrs["t_start"]` and `attrs["t_end"]`,
        which the measures then use.

    Examples:
        >>> np.savez("cells.npz", a=[30, 10, 20], b=[15, 25])
        >>> jn.io.read_spikes("cells.npz", time_unit="ms").values.tolist()
        [[0.01, 0.02, 0.03], [0.015, 0.025, nan]]
    """
    return spikes_for_span(
        source, None, None, time_unit, rate, channels, variables, layout, decimal, encoding
    )


def spikes_for_span(
    source: PathLike | Container,
    t_start: float | None,
    t_end: float | None,
    time_unit: str | None,
    rate: float | None,
    channels: names.Channels,
    variables: Sequence[str],
    layout: str | Sequence[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> "xarray.DataArray":
    """All that `read_spikes` gives. Times marked as invalid are warned of only inside the span."""
    time_unit, axes = names.checked_unit(time_unit), parse_layout(layout, ("train", "spike"))
    rate, wanted = None if rate is None else positive("rate", rate), as_list(variables)
    if saved := saved_spikes(source, wanted):
        return _from_run(saved, channels, time_unit)
    with opened(source, wanted) as contents:
        if contents is not None:
            found = _from_library(contents, wanted, channels, time_unit, rate)
            start = found.attrs.get("t_start", -np.inf) if t_start is None else t_start
            end = found.attrs.get("t_end", np.inf) if t_end is None else t_end
            warn_of_invalid(contents.where, contents.invalid, start, end)
            return found
    path, kind = identify(source)
    where, observed, raster = str(path), [], None
    if kind in ARRAY_FORMATS:
        file = read_variables(path, kind)
        if field := times_field(file, wanted):
            trains, observed = trains_in_field(file, field, is_told=axes is not None)
        else:
            raster = raster_in_variables(file, wanted, axes)
            trains = raster.trains if raster else trains_in_variables(file, wanted, axes)
        # An attribute's rate matters only to times in samples.
        is_counted = time_unit == "samples" or trains[0].unit == "samples"
        own_rate = file.rate((wanted or file.numeric(())) if is_counted and not field else ())
    elif kind in ("text", "xlsx"):
        table = read_table(path, kind, wanted, encoding, decimal)
        refuse_clocked_raster(table)
        raster, own_rate = raster_in_table(table, axes), names.stated_rate(table.notes)
        trains = raster.trains if raster else trains_in_table(table, axes)
    else:
        raise InputError(f"{path} holds sampled data, not a list of times")
    rate = agreed_rate(where, own_rate, rate)
    if raster:
        if rate is None or time_unit not in (None, "samples"):
            raise UnknownRate(
                f"{where} is a raster of 0s and 1s. To read it as spikes, give its samples per "
                f"second with {option('rate')} and no unit of time; as samples, give --signal"
            )
        observed = [np.array([[0, raster.samples / rate]])] * len(trains)
    else:
        refuse_raster_among(where, trains)
    labels = names.distinct([train.name for train in trains])
    chosen = names.choose(channels, labels, where)
    rows = [_seconds(where, labels[i], trains[i], time_unit, rate) for i in chosen]
    span = _span(where, [observed[i] for i in chosen]) if len(observed) == len(trains) else {}
    return _labelled(rows, [labels[i] for i in chosen], span)


def _labelled(
    rows: list[Float[np.ndarray, " spike"]], labels: list[str], span: dict[str, float]
) -> "xarray.DataArray":
    import xarray

    padded = pad(rows, (len(rows),))
    attrs = {"units": "s", **span}
    return xarray.DataArray(padded, {"train": labels}, ("train", "spike"), attrs=attrs)


def _from_run(
    saved: SavedSpikes, channels: names.Channels, time_unit: str | None
) -> "xarray.DataArray":
    (trains, span), where = saved.trains(), saved.where
    chosen = [trains[i] for i in names.choose(channels, [train.name for train in trains], where)]
    rows = [_seconds(where, train.name, train, time_unit, None) for train in chosen]
    ends = _seconds(where, "", trains[0]._replace(times=np.array(span or [])), time_unit, None)
    stated = _span(where, [ends[None]]) if span else {}
    return _labelled(rows, [train.name for train in chosen], stated)


def _from_library(
    contents: Contents,
    wanted: list[str],
    channels: names.Channels,
    time_unit: str | None,
    rate: float | None,
) -> "xarray.DataArray":
    where = contents.where
    if not any(trains.labels for trains in contents.trains):
        raise InputError(f"{where} {contents.without_trains}")
    sets = named(contents, contents.trains, wanted, "spike list")
    labels = names.distinct(all_labels(sets))
    every = [(trains, row) for trains in sets for row in range(len(trains.labels))]
    chosen = {labels[i]: every[i] for i in names.choose(channels, labels, where)}
    with reading(where, contents.what):
        read = [Train(name, own.read(row), own.unit) for name, (own, row) in chosen.items()]
    rows = [_seconds(where, train.name, train, time_unit, rate) for train in read]
    noise = [name for name, (trains, row) in chosen.items() if trains.labels[row] in trains.noise]
    if noise and channels is None:
        message = (
            f"{where}: {len(noise)} of the clusters are labelled as noise; choose a group, such as "
            f"good, with {option('variables')}"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())
    observed = [trains.observed[row] for trains, row in chosen.values() if trains.observed]
    is_stated = len(observed) == len(chosen) and any(map(len, observed))
    return _labelled(rows, list(chosen), _span(where, observed) if is_stated else {})


def _span(where: str, observed: list[Intervals]) -> dict[str, float]:
    """From the first observation to the last, with a warning if some train misses part of it."""
    limits = np.concatenate(observed)
    start, end = float(limits.min()), float(limits.max())
    if not np.isfinite([start, end]).all() or end <= start:
        return {}
    missed = max(end - start - np.diff(intervals).sum() for intervals in observed)
    if missed > 1e-3 * (end - start):
        message = (
            f"{where}: some trains were not observed for up to {missed:.4g} s between {start:g} "
            f"and {end:g} s, and that counts as silence; choose other trains, or a shorter span"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())
    return {"t_start": start, "t_end": end}


def _seconds(
    where: str, name: str, train: Train, time_unit: str | None, rate: float | None
) -> Float[np.ndarray, " spike"]:
    times = np.sort(present(train.times))
    if np.isinf(times).any():
        raise InputError(f"{where}: train {name!r} holds an infinite time")
    if (unit := agreed_unit(where, train.unit, time_unit)) is None:
        extent = (
            f", which in {name!r} run from {times[0]:.10g} to {times[-1]:.10g}"
            if len(times)
            else ""
        )
        raise InputError(
            f"{where} gives no unit for its times{extent}; "
            f"name it (s, ms, us or samples) with {option('time_unit')}"
        )
    if unit != "samples":
        return times / (1 / names.SECONDS[unit])
    if rate is None:
        raise UnknownRate(f"{where} counts in samples; give their rate in Hz with {option('rate')}")
    return times / rate
