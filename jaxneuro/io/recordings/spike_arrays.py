"""Finding the spike trains among named arrays."""

import re

import numpy as np

from . import names, patterns
from .doubts import sampled
from .orientation import rows_are_trains
from .spike_tables import Train, check_order, trains_in_columns
from .table import Column, Table
from .variables import Variables, leaf, size


def trains_in_variables(
    file: Variables, wanted: list[str], layout: list[str] | None
) -> list[Train]:
    texts = [name for name in wanted if _is_text(file, name)]
    found = list(file.numeric([name for name in wanted if name not in texts]))
    timed = [name for name in found if names.is_spike_time(leaf(name))]
    if not wanted and timed:
        # Beside spike times, a plain `time` is the clock of something else.
        said = [name for name in timed if "spike" in leaf(name).lower()]
        timed = [n for n in timed if n in said or not (said and _is_clock(file, n))]
        found = [*timed, *_companions(file, timed, is_told=layout is not None)]
    elif wanted:
        found += texts
    else:
        # A cell with one spike or none is known by a name like the others'.
        stems = {re.sub(r"\d+", "#", name) for name in found if re.search(r"\d", name)}
        alike = [name for name in file.values if re.sub(r"\d+", "#", name) in stems]
        found = [n for n in file.values if n in found or (n in alike and _is_real(file, n))]
    if len(found) > 1 and _is_a_list(file, found, timed):
        values = {name: file.values[name] for name in found}
        if len(set(map(size, values.values()))) > 1 or list in map(type, values.values()):
            raise file.unclear(values, "holds times and labels that do not pair up")
        table = _as_table(file, [_column(file, name) for name in found])
        table.picked = [column.name for column in table.columns] if wanted else []
        trains = trains_in_columns(table, is_told=layout is not None)
        return [trains[0]._replace(name=found[0])] if trains[0].name == leaf(found[0]) else trains
    trains = []
    for name in found:
        own = _in_variable(file, name, layout)
        for index, train in enumerate(own):
            label = f"{name}_{train.name or index}".lstrip("_") if len(own) > 1 else name
            trains.append(Train(label, train.times, names.unit_of(leaf(name))))
    return trains


def _is_text(file: Variables, name: str) -> bool:
    value = file.values.get(name, [])
    return not isinstance(value, list) and value.dtype.kind in "US"


def _is_real(file: Variables, name: str) -> bool:
    value = file.values[name]
    return not isinstance(value, list) and value.dtype.kind in "fiu"


def _is_clock(file: Variables, name: str) -> bool:
    return not isinstance(file.values[name], list) and patterns.ticks(file.loaded(name).ravel())


def _companions(file: Variables, timed: list[str], *, is_told: bool) -> list[str]:
    """The variables that may label the times. Samples that go with them are refused."""
    others = [name for name in file.numeric(()) if name not in timed]
    labels = [name for name in others if names.is_train_label(leaf(name))]
    times = file.values[timed[0]]
    if isinstance(times, list):  # A label for each cell parts none of them.
        labels = [name for name in labels if size(file.values[name]) != len(times)]
    if len(timed) > 1 or isinstance(times, list) or size(times) not in times.shape:
        return labels
    for name in others:
        if size(times) in getattr(file.values[name], "shape", ()) and name not in labels:
            is_bare = not (is_told or labels or "spike" in timed[0].lower())
            if is_bare and _is_clock(file, timed[0]) and not _may_label(file, name, size(times)):
                raise sampled(file.where, f"{timed[0]!r} steps evenly, beside {name!r}")
    others += [name for name in file.values if _is_text(file, name)]
    paired = [n for n in others if getattr(file.values[n], "shape", None) == times.shape]
    return list(dict.fromkeys(labels + paired))


def _may_label(file: Variables, name: str, count: int) -> bool:
    if size(file.values[name]) != count:
        return False
    return names.is_place(leaf(name)) or patterns.repeats(file.loaded(name).ravel())


def _is_a_list(file: Variables, found: list[str], timed: list[str]) -> bool:
    """Whether the variables are the columns of one list of spikes, and not a train each."""
    if any(names.is_train_label(leaf(name)) or _is_text(file, name) for name in found):
        return True
    values = [file.values[name] for name in found]
    if len(set(map(size, values))) > 1 or any(
        size(v) not in getattr(v, "shape", ()) for v in values
    ):
        return False
    if len(timed) == 1:
        return True
    return any(patterns.repeats(file.loaded(name).ravel()) for name in found)


def _column(file: Variables, name: str) -> Column:
    if not _is_text(file, name):
        values = file.loaded(name).ravel()
        is_long = (values >= 1e15).any()  # A float would run such ids together.
        exact = np.ravel(np.asarray(file.values[name])).tolist() if is_long else []
        return Column(leaf(name), values, {}, list(map(str, exact)))
    cells = np.ravel(np.asarray(file.values[name])).tolist()
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    filled = {row: text for row, text in enumerate(texts) if text.strip()}
    return Column(leaf(name), np.full(len(texts), np.nan), filled)


def _in_variable(file: Variables, name: str, layout: list[str] | None) -> list[Train]:
    value = file.values[name]
    if isinstance(value, list):
        own = [Train("", cell.astype(float).ravel(), None) for cell in value]
    elif (array := np.atleast_1d(file.loaded(name).squeeze())).ndim == 1 or not array.size:
        own = [Train(name, array.ravel(), None)]
    elif array.ndim == 2:
        is_wide = array.shape[0] < array.shape[1]
        if layout[0] == "train" if layout else rows_are_trains(file.where, array, by_shape=is_wide):
            array = array.T
        table = _as_table(file, [Column("", values, {}) for values in array.T])
        return trains_in_columns(table, is_told=layout is not None)
    else:
        raise file.unclear({name: value}, "holds an array of too many axes for spike times")
    if layout is None:
        check_order(file.where, own)
    return own


def _as_table(file: Variables, columns: list[Column]) -> Table:
    places = range(len(columns[0].values))
    return Table(file.where, columns, places, [], False, len(columns), "spike")
