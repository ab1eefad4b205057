"""The spikes and traces of a simulation that was saved, as a recording's."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.errors import InputError, JaxneuroWarning, callers_level
from ...core.types import Span
from ...measures.trains import rows_of, stated_span
from ..results.files import load_if_it_names
from . import names
from .clock import sample_clock
from .files import check_chosen_size, option
from .spike_tables import Train
from .streams import Signals

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_EVENTS = "_event"


class SavedSpikes(NamedTuple):
    where: str
    dataset: "Dataset"
    names: list[str]
    """Of its results that are spike trains and may be meant."""
    has_traces: bool
    """Whether a trace may be meant instead."""

    def trains(self) -> tuple[list[Train], Span | None]:
        """In the model's unit of time, with the span in which they were recorded."""
        arrays = [self.dataset[name] for name in self.names]
        status = self.dataset.get("status")
        if status is not None and (failed := int((status != 0).sum())):
            message = f"{self.where}: {failed} of its members failed, and their trains are empty"
            warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())
        spans = {stated_span(self._with_span(array)) for array in arrays}
        trains = [train for array in arrays for train in self._trains_of(array)]
        return trains, spans.pop() if len(spans) == 1 else None

    def _with_span(self, array: "DataArray") -> "DataArray":
        """Earlier releases state it only for the run as a whole."""
        run = self.dataset.attrs
        if "t_end" in array.attrs or not run.keys() >= {"t_start", "discard", "t_end"}:
            return array
        return array.assign_attrs(t_start=run["t_start"] + run["discard"], t_end=run["t_end"])

    def _trains_of(self, array: "DataArray") -> list[Train]:
        array = array.transpose(..., _events(array))
        if len(axes := [str(dim) for dim in array.dims[:-1] if array.sizes[dim] > 1]) > 1:
            raise _too_many(self.where, "trains", axes)
        rows, unit = rows_of(np.asarray(array, float)), str(array.attrs.get("units", ""))
        labels = [f"{array.name}_{i}" for i in range(len(rows))] if axes else [str(array.name)]
        return [Train(*each, names.unit_of(unit)) for each in zip(labels, rows, strict=True)]


def saved_spikes(source: object, wanted: Sequence[str]) -> SavedSpikes | None:
    """None unless it is a saved run with spikes, and `wanted` names nothing else."""
    if (dataset := _loaded(source, _EVENTS)) is None:
        return None
    found = [
        str(name)
        for name, array in dataset.data_vars.items()
        if _events(array) in array.dims and (name == "spikes" or "t_end" in array.attrs)
    ]
    if not found or not set(wanted) <= set(found):
        return None
    if len(found) > 1 and not wanted:
        raise InputError(
            f"{source} holds several spike lists: {', '.join(found)}; choose with "
            f"{option('variables')}"
        )
    has_traces = "time" in dataset.dims and not wanted
    return SavedSpikes(str(source), dataset, list(wanted) or found, has_traces)


def is_saved_run(source: object) -> bool:
    return _run(source) is not None


def _run(source: object) -> "Dataset | None":
    try:
        return _loaded(source, "records")  # Only `simulate` lists them.
    except InputError:
        if str(source).lower().endswith(".csv"):
            return None  # It was edited, and is a table like any other.
        raise


def saved_traces(source: object, wanted: Sequence[str], channels: names.Channels) -> Signals | None:
    """None unless it is a saved run with traces, and `wanted` names nothing else."""
    dataset, where = _run(source), str(source)
    if dataset is None or "time" not in dataset.coords:
        return None
    found = [str(name) for name, array in dataset.data_vars.items() if "time" in array.dims]
    if not found or not set(wanted) <= set(found):
        return None
    traces: dict[str, DataArray] = {}
    for name in wanted or found:
        array = dataset[name]
        axes = [str(d) for d in array.dims if d not in ("time", "trial") and array.sizes[d] > 1]
        if len(axes) > 1:
            raise _too_many(where, "traces", axes)
        rows = [array.isel({axes[0]: i}) for i in range(array.sizes[axes[0]])] if axes else [array]
        traces |= {f"{name}_{i}" if axes else name: row for i, row in enumerate(rows)}
    labels = list(traces)
    labels = [labels[index] for index in names.choose(channels, labels, where)]
    check_chosen_size(where, 8 * sum(traces[label].size for label in labels))
    values = [rows_of(np.asarray(traces[x].transpose(..., "time"), float)) for x in labels]
    clock = sample_clock(where)
    clock.times = dataset["time"].values
    clock.unit = names.unit_of(str(dataset["time"].attrs.get("units", "")))
    units = [str(traces[label].attrs.get("units", "")) for label in labels]
    return Signals(np.stack(values, axis=1), labels, clock, units)


def _loaded(source: object, ending: str) -> "Dataset | None":
    is_path = isinstance(source, str | os.PathLike)
    return load_if_it_names(Path(source).expanduser(), ending) if is_path else None


def _too_many(where: str, what: str, axes: list[str]) -> InputError:
    return InputError(
        f"{where} holds {what} by {' and '.join(axes)}, and a recording is one set of them. The "
        "measures take them all in Python; or save one set, as in "
        f"jn.io.save(jn.io.load(FILE).isel({{{axes[0]!r}: 0}}), 'one.nc')"
    )


def _events(array: "DataArray") -> str:
    return f"{array.name}{_EVENTS}"
