"""NWB's series and units, through pynwb."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....measures.foreign import is_from
from ..clock import StoredTimes, sample_clock
from ..doubts import warn_of_invalid
from ..files import library
from ..sources import read_part
from ..streams import Contents, Stream, Trains
from ..variables import open_hdf5

_GROUPS = {
    "acquisition": "acquisition",
    "processing": "processing",
    "stimulus": "stimulus.presentation",
    "stimulus_template": "stimulus.templates",
    "analysis": "analysis",
}
_NOT_SIGNALS = ("SpikeEventSeries", "ImageSeries", "AnnotationSeries", "IntervalSeries")
_UNITS = {"volts": "V", "amperes": "A", "n.a.": "", "n/a": ""}


def read_nwb(path: Path) -> Contents:
    pynwb = library("pynwb", "nwb")
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Those that bear on the samples are checked below.
        file = stack.enter_context(open_hdf5(path))
        contents = from_nwb(pynwb.NWBHDF5IO(file=file, mode="r").read(), str(path))
        # Its objects refer to each other, so the file would stay locked until they are collected.
        contents.close = stack.pop_all().close
    return contents


def from_nwb(source: Any, where: str = "the recording") -> Contents:
    if is_from(source, "pynwb", "NWBFile"):
        tops = [
            (f"{group}.{name}", item)
            for field, group in _GROUPS.items()
            for name, item in getattr(source, field).items()
        ]
        tops += [] if source.units is None else [("units", source.units)]
    else:
        tops = [(source.name, source)]
    found = [pair for name, item in tops for pair in _descend(name, item)]
    file = source if is_from(source, "pynwb", "NWBFile") else source.get_ancestor("NWBFile")
    marked, invalid = getattr(file, "invalid_times", None), []
    if marked is not None:
        invalid = list(zip(marked["start_time"][:], marked["stop_time"][:], strict=True))
    streams = [_stream(where, name, item, invalid) for name, item in found if _is_signal(item)]
    trains = [
        _trains(where, name, item)
        for name, item in found
        if is_from(item, "pynwb", "Units") and "spike_times" in item.colnames
    ]
    return Contents(where, "NWB", streams, trains, invalid=invalid)


def _descend(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    yield name, item
    for child in getattr(item, "children", ()):
        yield from _descend(f"{name}.{child.name}", child)


def _array(data: Any) -> Any:
    """An array on disk stays there. One in memory may be a list, or wrapped for compression."""
    data = data.data if is_from(data, "hdmf", "DataIO") else data
    return data if hasattr(data, "dtype") else np.asarray(data)


def _is_signal(item: Any) -> bool:
    if not is_from(item, "pynwb", "TimeSeries") or is_from(item, "pynwb", *_NOT_SIGNALS):
        return False
    data = _array(item.data)
    return len(data.shape) in (1, 2) and data.dtype.kind in "fiub"


def _stream(where: str, name: str, series: Any, invalid: list[tuple[float, float]]) -> Stream:
    data, fault = _array(series.data), ""
    samples, count = (*data.shape, 1)[:2]
    clock = sample_clock(where)
    if series.timestamps is not None:
        stamps = _array(series.timestamps)
        clock.times, clock.unit = StoredTimes(len(stamps), stamps.__getitem__), "s"
        if len(stamps) != samples:
            fault = f"it has {samples} samples and {len(stamps)} timestamps"
    elif series.rate is not None and 0 < series.rate < np.inf:
        clock.rate, clock.start = float(series.rate), float(series.starting_time or 0)
    labels = [series.name] if count == 1 else [f"{series.name}_{i}" for i in range(count)]
    region = getattr(series, "electrodes", None) or getattr(series, "rois", None)
    if region is not None and len(region.data) != count:
        fault = f"its shape {data.shape} is not (time, its {len(region.data)} channels)"
    elif region is not None and count > 1:
        every = _row_names(region.table, ("channel_name", "label"))
        labels = [every[row] for row in region.data[:]]
    gains = np.full(count, float(series.conversion))
    if (own := getattr(series, "channel_conversion", None)) is not None:
        if len(own) == count:
            gains *= np.asarray(own[:], np.float64)
        else:
            fault = f"it has {count} channels and {len(own)} conversion factors"
    if getattr(data, "external", None) or getattr(data, "is_virtual", False):
        fault = "its samples are kept in other files, which are not followed"

    def read(channels: list[int], span: slice) -> np.ndarray:
        stored = read_part(data, ("time", "channel")[: len(data.shape)], channels, span)
        return stored * gains[channels, None] + float(series.offset)

    stated = dataclasses.replace(clock)

    def caution(channels: list[int], span: slice) -> None:
        if invalid and stated.times is not None:
            first, last = (stated.times[n : n + 1][0] for n in (span.start, span.stop - 1))
            warn_of_invalid(where, invalid, first, last)
        elif invalid and stated.rate:
            first, last = (stated.start + n / stated.rate for n in (span.start, span.stop - 1))
            warn_of_invalid(where, invalid, first, last)

    units = [_UNITS.get(unit := str(series.unit), unit)] * count
    is_default = not name.startswith("stimulus.templates.")
    return Stream(name, labels, samples, clock, read, units, 1, is_default, fault, caution)


def _row_names(table: Any, columns: tuple[str, ...]) -> list[str]:
    """From the first of `columns` that tells the rows apart, or else their ids."""
    for column in columns:
        if column in table.colnames:
            texts = [x.decode() if isinstance(x, bytes) else str(x) for x in table[column][:]]
            if len(set(texts)) == len(texts):
                return texts
    return [str(number) for number in table.id[:]]


def _trains(where: str, name: str, units: Any) -> Trains:
    labels, column = _row_names(units, ("unit_name", "name", "label")), units["spike_times"]
    if is_from(column, "hdmf", "VectorIndex"):
        ends = np.asarray(column.data[:], np.int64)
        if (np.diff(ends) < 0).any() or ends.max(initial=0) != len(column.target):
            raise InputError(f"{where} is damaged: the index of {name} does not fit its spikes")
    observed = []
    if "obs_intervals" in units.colnames:
        intervals = units["obs_intervals"]
        observed = [np.array(intervals[i], np.float64).reshape(-1, 2) for i in range(len(labels))]
    return Trains(name, labels, lambda row: np.array(column[row], np.float64).ravel(), observed)
