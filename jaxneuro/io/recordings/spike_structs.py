"""Spike trains in a MATLAB struct array, such as `unit(i).times`."""

from collections.abc import Sequence

import numpy as np

from . import names, patterns
from .doubts import sampled
from .matlab import Field
from .spike_tables import Train, check_order
from .streams import Intervals
from .variables import Variables, leaf, size

_NAMING = ("name", "label", "id", "unit", "cluster", "cluster_id", "unit_id")


def times_field(file: Variables, wanted: Sequence[str]) -> str | None:
    """The field that holds the trains, or None if they are not in a struct array."""
    fields = {
        name: value
        for name, value in file.values.items()
        if isinstance(value, Field) and size(value) and all(x.dtype.kind in "fiu" for x in value)
    }
    if len(wanted) > 1:
        return None
    if wanted:
        fields = {n: v for n, v in fields.items() if f"{n}.".startswith(f"{wanted[0]}.")}
    elif plain := file.plain():
        if any("spike" in name.lower() for name in plain):
            return None
        fields = {name: value for name, value in fields.items() if _says_spikes(name)}
    timed = [name for name in fields if names.is_spike_time(leaf(name))]
    found = [name for name in timed if "spike" in leaf(name).lower()] or timed
    found = found or [n for n, v in fields.items() if n in wanted or size(v) > len(v)]
    if len(found) > 1:
        raise file.unclear({name: fields[name] for name in found}, "has several fields of numbers")
    return found[0] if found else None


def _says_spikes(name: str) -> bool:
    owner = leaf(name.rpartition(".")[0])
    is_of_cells = names.is_train_label(owner) and not names.is_trial(owner)
    return names.is_spike_time(leaf(name)) and (is_of_cells or "spike" in name.lower())


def trains_in_field(
    file: Variables, name: str, *, is_told: bool
) -> tuple[list[Train], list[Intervals]]:
    """The trains, and when each was observed if the file says so, as Neo's MAT files do."""
    cells, owner = _field(file, name), name.rpartition(".")[0]
    if any(x.squeeze().ndim > 1 for x in cells):
        raise file.unclear({name: cells}, "holds matrices, not spike times")
    named = (_singles(file, f"{owner}.{key}", len(cells)) for key in _NAMING)
    labels = next((own for own in named if len(set(own)) == len(cells)), None)
    labels = labels or [f"{owner}_{index}" for index in range(len(cells))]
    units = _units(file, name, len(cells)) or [names.unit_of(leaf(name))] * len(cells)
    trains = [
        Train(label, cell.astype(float).ravel(), unit)
        for label, cell, unit in zip(labels, cells, units, strict=True)
    ]
    if not is_told:
        check_order(file.where, trains)
        if "spike" not in name.lower() and all(patterns.ticks(train.times) for train in trains):
            for other in file.values:
                if other != name and size(_field(file, other)) == size(cells):
                    raise sampled(file.where, f"{name!r} steps evenly, beside {other!r}")
    starts, ends = (_seconds(file, f"{owner}.{key}", len(cells)) for key in ("t_start", "t_stop"))
    return trains, [np.array([span]) for span in zip(starts, ends, strict=False)]


def _field(file: Variables, name: str) -> Field:
    value = file.values.get(name)
    return value if isinstance(value, Field) else Field()


def _singles(file: Variables, name: str, count: int) -> list[str]:
    """A field with one text or number for each train, or nothing."""
    cells = _field(file, name)
    if len(cells) != count or any(x.size != 1 or x.dtype.kind not in "fiuU" for x in cells):
        return []
    return [str(x.item()).removesuffix(".0" * (x.dtype.kind == "f")) for x in cells]


def _units(file: Variables, name: str, count: int) -> list[str | None]:
    return [names.unit_of(text) for text in _singles(file, f"{name}_units", count)]


def _seconds(file: Variables, name: str, count: int) -> list[float]:
    scales = [names.SECONDS.get(unit or "") for unit in _units(file, name, count)]
    pairs = zip(_field(file, name), scales, strict=False)
    return [x.item() * own for x, own in pairs if own and x.size == 1 and x.dtype.kind in "fiu"]
