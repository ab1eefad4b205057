"""Which columns of a table hold spike times, and which say whose they are."""

from typing import NamedTuple

import numpy as np

from ...measures.trains import present
from . import names, patterns
from .table import Column, Table


class Roles(NamedTuple):
    """`doubtful` columns could be labels. `measured` ones are other numbers beside the times."""

    times: list[Column]
    labels: list[Column]
    doubtful: list[Column]
    measured: list[Column]


def roles(table: Table, *, guess: bool) -> Roles:
    """Without `guess`, only its name makes a column one of labels."""
    if table.picked:
        return _of_picked(table)
    columns = [
        c
        for c in table.columns
        if not _numbers_rows(c, table) and (c.name or c.has_numbers or c.texts)
    ]
    timed = [column for column in columns if names.is_spike_time(column.name)]
    labels = [c for c in columns if _says_whose(c, columns, guess=guess, has_times=bool(timed))]
    rest = [column for column in columns if column not in labels and column not in timed]
    if timed or labels:
        for column in [column for column in rest if names.is_place(column.name)]:
            if _is_discrete(column):
                rest.remove(column)
                # A label that parts no train would only change the trains' names.
                labels += [column] * (_groups([*labels, column]) > _groups(labels))
    doubtful = [column for column in rest if guess and _might_label(column, columns)]
    if timed:
        measured = [column for column in rest if patterns.varies(column.values)]
    else:
        timed, measured = [column for column in rest if column not in doubtful], []
        if not any(column.has_numbers for column in timed):
            timed, doubtful = rest, []
    # Remarks are passed over, unless they stand where the times must be.
    timed = [c for c in timed if c.has_numbers or not c.texts or _has_units(c)] or timed
    return Roles(timed, sorted(labels, key=columns.index), doubtful, measured)


def _of_picked(table: Table) -> Roles:
    """The user has named the columns, so each is either times or labels."""
    headings = [table.heading(column) for column in table.columns]
    columns = [
        table.columns[i] for i in names.choose(table.picked, headings, table.where, "column")
    ]
    timed = [column for column in columns if names.is_spike_time(column.name)]
    if len(timed) != 1:
        timed = [c for c in columns if not _is_label_like(c)] or columns[:1]
    return Roles(timed, [column for column in columns if column not in timed], [], [])


def _is_label_like(column: Column) -> bool:
    if not column.has_numbers or names.is_train_label(column.name):
        return True
    return patterns.is_whole(column.values) and _groups([column]) < 0.9 * _filled(column)


def _filled(column: Column) -> int:
    return len(present(column.values)) + len(column.texts)


def _groups(labels: list[Column]) -> int:
    return len(set(zip(*(column.keys() for column in labels), strict=True))) or 1


def _has_units(column: Column) -> bool:
    """Whether most of its text is like `12.5 ms`, which is neither a remark nor a label."""
    texts = set(column.texts.values())
    return sum(map(names.is_duration, texts)) > len(texts) / 2


def _numbers_rows(column: Column, table: Table) -> bool:
    if len(table.columns) < 2 or not column.has_numbers or not patterns.is_whole(column.values):
        return False
    if names.is_event(column.name) and any(
        names.is_spike_time(other.name) and not names.is_event(other.name)
        for other in table.columns
    ):
        return 2 * int(np.sum(np.diff(column.values) == 1)) >= len(column.values) - 1
    is_index = patterns.counts(column.values) and names.is_counter(column.name)
    return is_index or names.is_ordinal(column.name)


def _is_discrete(column: Column) -> bool:
    return bool(_filled(column)) and patterns.is_whole(column.values) and not _has_units(column)


def _says_whose(column: Column, columns: list[Column], *, guess: bool, has_times: bool) -> bool:
    """Whether the column holds labels of trains: by its name, or as one of two unnamed columns."""
    if len(columns) < 2:
        return False
    if column.name:
        if not names.is_train_label(column.name):
            return False
        # Beside named times, 3.1 may be the first unit of channel 3.
        recurs = has_times and 2 * _groups([column]) <= _filled(column)
        return patterns.is_whole(column.values) or recurs
    repeats = not column.has_numbers or patterns.repeats(column.values)
    return guess and len(columns) == 2 and repeats and not _has_units(column)


def _might_label(column: Column, columns: list[Column]) -> bool:
    """Whether every row has one of a few values, and the name does not say what these are."""
    is_full = _filled(column) == len(column.values)
    if len(columns) < 2 or not is_full or names.is_remark(column.name) or not _is_discrete(column):
        return False
    if not column.has_numbers:
        return 1 < _groups([column]) < _filled(column)
    if patterns.repeats(column.values):
        return patterns.varies(column.values) or not column.name
    # Many cells with few spikes each repeat little, but no cell fires twice at once.
    others = [other.values for other in columns if other is not column]
    recur = len(np.unique(column.values)) < 0.9 * len(column.values)
    return recur and not all(map(patterns.is_whole, others))
