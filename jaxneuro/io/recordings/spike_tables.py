"""Finding the spike trains in a table or among arrays."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.errors import InputError
from ...measures.trains import present
from . import names
from .table import Column, Table
from .variables import Variables, leaf, size

_SUMMARIES = {"total", "sum", "mean", "average", "count"}


class Train(NamedTuple):
    name: str
    times: Float[np.ndarray, " spike"]
    unit: str | None


def trains_in_table(table: Table, layout: list[str] | None) -> list[Train]:
    if layout[0] == "train" if layout else table.looks_turned or _rows_are_trains(table):
        table = table.turned()
    table.refuse_long_rows()
    columns = [
        c
        for c in table.columns
        if not _numbers_rows(c, table) and (c.name or c.has_numbers or c.texts)
    ]
    labels = [c for c in columns if _says_whose(c, columns, guess=layout is None)]
    rest = [c for c in columns if not any(c is label for label in labels)]
    timed = [c for c in rest if names.is_spike_time(c.name)] or rest
    # Remarks are passed over, unless they stand where the times must be.
    timed = [c for c in timed if c.has_numbers or not c.texts or _has_units(c)] or timed
    for position, column in enumerate(timed):
        table.refuse_text(column, column.name or str(position))
    if not labels or not timed:
        return [Train(c.name, c.values, names.unit_of(c.name)) for c in timed or labels]
    if len(timed) > 1:
        raise InputError(f"{table.where}: which column holds the spike times? Head it 'time'")
    for column in (*labels, *timed):
        for row in np.flatnonzero(np.isnan(column.values)):
            if row not in column.texts:
                raise InputError(
                    f"{table.locate(int(row))}: a spike's time or its label is missing"
                )
    last = len(timed[0].values) - 1
    if any(column.texts.get(last, "").lower().strip(" :") in _SUMMARIES for column in labels):
        raise InputError(f"{table.locate(last)}: this is a summary, not a spike; delete the line")
    return _grouped(timed[0], labels)


def _has_units(column: Column) -> bool:
    """Whether most of its text is like `12.5 ms`, which is neither a remark nor a label."""
    texts = set(column.texts.values())
    return sum(map(names.is_duration, texts)) > len(texts) / 2


def _rows_are_trains(table: Table) -> bool:
    """Whether rows without a header differ in length, as a row for each train does."""
    return not table.has_header and len(table.columns) > table.usual_width + 1


def _numbers_rows(column: Column, table: Table) -> bool:
    counts = column.values[0] in (0, 1) and (np.diff(column.values) == 1).all()
    return bool(counts) and len(table.columns) > 1 and names.is_counter(column.name)


def _says_whose(column: Column, columns: list[Column], guess: bool) -> bool:
    """Whether the column holds labels of trains: by its name, or as one of two unnamed columns."""
    if len(columns) < 2:
        return False
    values = column.values
    is_whole = not column.has_numbers or (present(values) % 1 == 0).all()
    if column.name:
        return names.is_train_label(column.name) and bool(is_whole)
    repeats = not column.has_numbers or len(np.unique(present(values))) <= len(present(values)) / 2
    return guess and len(columns) == 2 and bool(is_whole) and repeats and not _has_units(column)


def _grouped(times: Column, labels: list[Column]) -> list[Train]:
    rows: dict[tuple[tuple[str, float], ...], list[int]] = {}
    keys = (
        [
            (c.texts[row], 0) if row in c.texts else ("", x)
            for row, x in enumerate(c.values.tolist())
        ]
        for c in labels
    )
    for row, key in enumerate(zip(*keys, strict=True)):
        rows.setdefault(key, []).append(row)
    unit = names.unit_of(times.name)
    return [
        Train("/".join(text or f"{x:.15g}" for text, x in key), times.values[rows[key]], unit)
        for key in sorted(rows)
    ]


def trains_in_variables(
    file: Variables, wanted: list[str], layout: list[str] | None
) -> list[Train]:
    found = file.numeric(wanted)
    if not wanted:
        owners = [n for n in found if names.is_train_label(leaf(n))]
        timed = [n for n in found if names.is_spike_time(leaf(n))]
        found = {n: found[n] for n in (*timed, *owners)} if timed else found
    if any(names.is_train_label(leaf(name)) for name in found) and len(found) > 1:
        if len(set(map(size, found.values()))) > 1 or list in map(type, found.values()):
            raise file.unclear(found, "holds times and labels that do not pair up")
        columns = [Column(leaf(name), file.loaded(name).ravel(), {}) for name in found]
        return trains_in_table(_as_table(file, columns), ["spike", "train"])
    trains = []
    for name, value in found.items():
        if isinstance(value, list):
            own = [Train("", cell.astype(float).ravel(), None) for cell in value]
        elif (array := np.atleast_1d(file.loaded(name).squeeze())).ndim == 1:
            own = [Train("", array, None)]
        elif array.ndim == 2:
            by_row = layout[0] == "train" if layout else array.shape[0] < array.shape[1]
            columns = [Column("", values, {}) for values in (array if by_row else array.T)]
            own = trains_in_table(_as_table(file, columns), layout and ["spike", "train"])
        else:
            raise file.unclear({name: value}, "holds an array of too many axes for spike times")
        for index, train in enumerate(own):
            label = f"{name}_{train.name or index}".lstrip("_") if len(own) > 1 else name
            trains.append(Train(label, train.times, names.unit_of(leaf(name))))
    return trains


def _as_table(file: Variables, columns: list[Column]) -> Table:
    places = range(len(columns[0].values))
    return Table(file.where, columns, places, [], False, len(columns), "spike")
