"""What a sweep prints."""

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from ..core.errors import ComputationError
from .by_parameter import tables

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MAX_MODE, _MAX_LISTED = 5, 10
# A larger result may not fit in memory, and stays in its store.
_MAX_AVERAGED = 20_000_000


def require_a_result(failed: "DataArray", what: str = "member") -> None:
    """Called once the data is written: a script must not take NaN throughout for success."""
    if np.all(failed):
        raise ComputationError(f"every {what} failed, so there is no result")


def mode_shares(modes: np.ndarray) -> str:
    """The share of members with each desynchronization mode."""
    groups = {f"mode {mode}": modes == mode for mode in range(1, _MAX_MODE + 1)}
    groups |= {"longer": modes > _MAX_MODE, "no mode": np.isnan(modes)}
    shown = {name: flags for name, flags in groups.items() if flags.any()}
    return "\n".join(f"{name}: {100 * flags.mean():.1f}%" for name, flags in shown.items())


def one_row(values: Mapping[str, SupportsFloat]) -> str:
    """As `overview` shows a single member."""
    cells = {name: f"{float(value):.6g}" for name, value in values.items()} | {"status": "ok"}
    widths = [max(len(name), len(text)) for name, text in cells.items()]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in (cells, cells.values()))


def overview(dataset: "Dataset") -> str:
    """The results by parameter."""
    notes: list[str] = []
    numbers = dict(_numbers(dataset, notes))
    units = {name: dataset[name].attrs.get("units") for name in numbers if name in dataset}
    return tables(dataset, numbers, unit_lines(units) + notes)


def unit_lines(units: Mapping[str, str | None]) -> list[str]:
    """One line, or none if no unit is known."""
    stated = [f"{name} in {unit}" for name, unit in units.items() if unit]
    return [f"Units: {', '.join(stated)}"] if stated else []


def _numbers(dataset: "Dataset", notes: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The results that give one number for each member. `notes` gains what became of the others."""
    members, others = dataset["status"].dims, []
    averaged: dict[str, list[str]] = {}
    for key, array in dataset.drop_vars("status").data_vars.items():
        name, own = str(key), array.dims[len(members) :]
        if array.dims[: len(members)] != members:
            continue
        is_order = own == ("time",) and re.fullmatch(r"R_\d+", name)
        if not own:
            yield name, array.values
        elif own == ("population",) or (own == ("cell",) and array.sizes["cell"] <= 2):
            labels = enumerate(array[own[0]].values)
            yield from ((f"{name}_{label}", array.values[..., i]) for i, label in labels)
        elif (own == ("cell",) or is_order) and array.size <= _MAX_AVERAGED:
            known = ~np.isnan(values := array.values)
            with np.errstate(all="ignore"):
                means = np.where(known, values, 0).sum(axis=-1) / known.sum(axis=-1)
            over = "time" if is_order else "the cells that have a value"
            averaged.setdefault(over, []).append(name)
            yield name, means
        else:
            others.append(_dimensions(name, array))
            is_uncounted = name == "spikes" and "spike_count" not in dataset
            if is_uncounted and array.size <= _MAX_AVERAGED:
                counts = np.isfinite(array.values).sum(axis=tuple(range(-len(own), 0)))
                yield "spikes_in_all", np.where(dataset["status"].values == 0, counts, np.nan)
    notes += [f"Means over {over}: {', '.join(names)}" for over, names in averaged.items()]
    more = len(others) - _MAX_LISTED
    listed = others[:_MAX_LISTED] + [f"and {more} more"] * (more > 0)
    notes += ["Only in --out:", *(f"  {line}" for line in listed)] if listed else []


def _dimensions(name: str, array: "DataArray") -> str:
    return f"{name}: (" + ", ".join(f"{dim}: {size}" for dim, size in array.sizes.items()) + ")"
