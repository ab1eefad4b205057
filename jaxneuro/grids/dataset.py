"""Labelling arrays of results as an xarray dataset."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from jaxtyping import Array

from ..core.errors import InputError
from ..core.status import Status
from ..core.types import Attrs, Coords, NumericArray, Span
from .grid import Grid
from .job import Field

if TYPE_CHECKING:
    import xarray

_Events = TypeVar("_Events", np.ndarray, Array)


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """All of a dataset but its values. `dims` and `shape` are the grid's."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    fields: Mapping[str, Field]
    coords: Coords
    attrs: Attrs
    units: Mapping[str, str]
    spans: Mapping[str, Span] = dataclasses.field(default_factory=dict)
    """When the results that are spike trains were recorded."""

    @classmethod
    def of(
        cls,
        grid: Grid,
        fields: Mapping[str, Field],
        coords: Coords,
        attrs: Attrs,
        spans: Mapping[str, Span] | None = None,
    ) -> "Labels":
        units = dict(grid.first.units)
        if "t" in units:
            bins = [name for name in coords if name == "bin" or name.endswith("_bin")]
            units |= dict.fromkeys(("time", "spikes", "mean_interval", *bins), units["t"])
            if "mean_interval" in fields:
                units.setdefault("rate", f"1/{units['t']}")
        swept, used = grid.coords(), {dim for field in fields.values() for dim in field.dims}
        own = {name: coord for name, coord in coords.items() if coord[0][0] in used}
        for name in sorted(swept.keys() & (own.keys() | used)):
            raise InputError(
                f"the swept name {name!r} also labels an axis of the results; "
                "sweep a function that builds the model from an argument of another name"
            )
        others = {name: coord for name, coord in coords.items() if name not in swept}
        return cls(grid.dims, grid.shape, fields, swept | others, attrs, units, spans or {})

    def refuse_shared_names(self) -> None:
        """A dataset has one array under each name."""
        used = {*self.dims, *(dim for field in self.fields.values() for dim in field.dims)}
        for name, (dims, _) in self.coords.items():
            if name in self.fields and dims[0] in used:
                raise InputError(f"{name!r} names both a result and a coordinate; rename one")

    def attributes(self, name: str) -> dict[str, str | float | list[int]]:
        """The attributes of one variable or coordinate. Status codes follow the CF conventions."""
        if name == "status":
            meanings = " ".join(status.name.lower() for status in Status)
            return {"flag_values": [int(status) for status in Status], "flag_meanings": meanings}
        unit = self.units.get(name) or self.units.get(name.rpartition(".")[2])
        span = dict(zip(("t_start", "t_end"), self.spans.get(name, ()), strict=False))
        return {**({"units": unit} if unit else {}), **span}


def trim_events(array: _Events) -> _Events:
    """Without the places at the end of the last axis that hold no event in any list."""
    used = ~np.isnan(array).all(axis=tuple(range(array.ndim - 1)))
    return array[..., : np.flatnonzero(used).max(initial=-1) + 1]


def to_dataset(
    labels: Labels, arrays: Mapping[str, "NumericArray | xarray.DataArray"]
) -> "xarray.Dataset":
    """`arrays` have the grid's shape, followed by their own."""
    import xarray

    labels.refuse_shared_names()
    variables = {}
    for name, field in labels.fields.items():
        given = arrays[name]
        if isinstance(given, xarray.DataArray):  # It is in a store, and stays there.
            variables[name] = given.variable
            continue
        array = np.asarray(given)
        array = trim_events(array) if field.ragged else array
        variables[name] = (labels.dims + field.dims, array, labels.attributes(name))
    used = {dim for field in labels.fields.values() for dim in labels.dims + field.dims}
    coords = {
        name: (dims, np.asarray(values), labels.attributes(name))
        for name, (dims, values) in labels.coords.items()
        if dims[0] in used
    }
    return xarray.Dataset(variables, coords, dict(labels.attrs))
