"""Finding the spike trains in a table."""

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.errors import InputError, JaxneuroWarning
from ...measures.trains import present
from . import names, patterns
from .doubts import sampled
from .files import option
from .orientation import trains_in_rows
from .spike_columns import Roles, roles
from .table import Column, Label, Table

_SUMMARIES = {"total", "sum", "mean", "average", "count"}


class Train(NamedTuple):
    name: str
    times: Float[np.ndarray, " spike"]
    unit: str | None


@np.errstate(invalid="ignore")  # An infinite value is refused later, by name.
def trains_in_table(table: Table, layout: list[str] | None) -> list[Train]:
    if layout[0] == "train" if layout else trains_in_rows(table):
        table = table.turned()
    table.refuse_long_rows()
    return trains_in_columns(table, is_told=layout is not None)


def trains_in_columns(table: Table, *, is_told: bool) -> list[Train]:
    """`is_told` says that the caller has named the layout, and so knows these to be spikes."""
    found = roles(table, guess=not is_told)
    for position, column in enumerate(found.times):
        table.refuse_text(column, column.name or str(position))
    if found.labels and len(found.times) == 1:
        trains = _listed(table, found.times[0], found.labels)
    else:
        trains = [Train(c.name, c.values, names.unit_of(c.name)) for c in found.times]
        trains = in_blocks(table, _unpadded(table.where, trains or _as_trains(found.labels)))
    if not is_told and not table.picked:
        _refuse_doubtful(table, found, trains)
    if found.labels and len(found.times) == 1 and not table.picked:
        _check_other_labels(table, found, trains)
    if found.labels and len(found.times) > 1:
        raise InputError(
            f"{table.where}: which column holds the spike times? Head it 'time', or name it and "
            f"the labels' with {option('variables')}"
        )
    return trains


def _as_trains(columns: list[Column]) -> list[Train]:
    return [Train(column.name, column.values, None) for column in columns]


def _refuse_doubtful(table: Table, found: Roles, trains: list[Train]) -> None:
    if not found.times:
        check_order(table.where, trains)
        return
    times = found.times[0]
    if found.measured and is_clocked(trains) and "spike" not in times.name.lower():
        raise _beside_clock(table, times, found.measured[0])
    # Whole numbers beside a clock are a converter's, unless they part it into regular trains.
    for column in [c for c in (*found.doubtful, *found.labels) if c.has_numbers]:
        is_said = names.is_train_label(column.name) or names.is_place(column.name)
        if is_said or "spike" in times.name.lower() or not patterns.ticks(times.values):
            continue
        if not all(patterns.ticks(train.times) for train in grouped(times, [column])):
            raise _beside_clock(table, times, column)
    if found.labels:
        return
    if found.doubtful:
        own, other = table.heading(times), table.heading(found.doubtful[0])
        raise InputError(
            f"{table.where}: does the column {other!r} say whose spikes these are? Give "
            f"{option('variables')}: '{own},{other}' if so, or '{own}' for a single train"
        )
    check_order(table.where, trains)


def _check_other_labels(table: Table, found: Roles, trains: list[Train]) -> None:
    """A label may be used again in each region or on each day, which another column then gives."""
    (times,), restarts = found.times, _restarts(trains)
    recurring = [c for c in found.measured if restarts and _recurs(c)]
    used = ",".join(table.heading(column) for column in (times, *found.labels))
    doubt = ""
    for column in dict.fromkeys([*found.doubtful, *recurring]):
        parts, other = grouped(times, [*found.labels, column]), table.heading(column)
        question = (
            f"does the column {other!r} also say whose spikes these are? Give "
            f"{option('variables')}: '{used},{other}' if so, or '{used}' if not"
        )
        if _restarts(parts) < min(restarts, 0.1 * (len(times.values) - len(parts))):
            raise InputError(f"{table.where}: the times of a train start again; {question}")
        # Stages that follow each other on one clock leave a train whole.
        if column in found.doubtful and _extent(parts) > _extent(trains) and not doubt:
            doubt = f"it is read as {len(trains)} trains, but {question}"
    for train in trains if restarts and not doubt else ():
        leaps = np.diff(train.times) < -np.ptp(train.times) / 2
        if leaps.any() and 0 < patterns.falls(train.times) < 0.1:
            doubt = f"the times of {train.name!r} start again, and are sorted into one train"
    if doubt:
        warnings.warn(f"{table.where}: {doubt}", JaxneuroWarning, stacklevel=2)


def _recurs(column: Column) -> bool:
    is_few = 2 * len(np.unique(column.values)) <= len(column.values)
    return is_few and not names.is_remark(column.name)


def _restarts(trains: list[Train]) -> int:
    return sum(int(np.count_nonzero(np.diff(train.times) < 0)) for train in trains)


def _extent(trains: list[Train]) -> float:
    return sum(float(np.ptp(train.times)) for train in trains)


def is_clocked(trains: Sequence[Train]) -> bool:
    """Whether they all tick together, as channels do."""
    first = trains[0].times
    return patterns.ticks(first) and all(
        len(train.times) == len(first)
        and np.allclose(np.diff(train.times), np.diff(first))
        and not 0 < abs(train.times[0] - first[0]) < first[-1] - first[0]
        for train in trains
    )


def _beside_clock(table: Table, times: Column, other: Column) -> InputError:
    evidence = f"{table.heading(times)!r} steps evenly, beside {table.heading(other)!r}"
    return sampled(table.where, evidence)


def check_order(where: str, trains: list[Train]) -> None:
    """Spike times may come in any order, but most lists that are out of order are no such times."""
    labels = names.distinct([train.name for train in trains])
    long = {n: t for n, t in zip(labels, trains, strict=True) if len(present(t.times)) >= 8}
    unordered = [name for name, train in long.items() if patterns.falls(train.times)]
    mixed = [name for name in unordered if patterns.falls(long[name].times) >= 0.25]
    mixed = [name for name in mixed if "time" not in name.lower() and not names.is_time(name)]
    if mixed and any(patterns.fires(train.times) for train in long.values()):
        raise InputError(
            f"{where}: {mixed[0]!r} goes up and down beside times that rise, so it may hold "
            f"amplitudes or labels; name those to read with {option('variables')}"
        )
    for name, train in long.items():
        beside_clock = name in mixed and any(patterns.ticks(t.times) for t in long.values())
        is_said = "time" in name.lower() or names.is_time(name)
        if beside_clock or (not is_said and patterns.wanders(train.times)):
            raise sampled(where, f"the values of {name!r} do not rise as times do")
    if unordered:
        warnings.warn(
            f"{where}: the times of {unordered[0]!r} are out of order, and are sorted into one "
            "train; several cells or trials need a column of labels",
            JaxneuroWarning,
            stacklevel=2,
        )


def _unpadded(where: str, trains: list[Train]) -> list[Train]:
    """MATLAB fills a matrix of unequal trains with zeros, which are no spikes."""
    if len({len(train.times) for train in trains}) != 1 or len(trains) < 2:
        return trains
    grid = np.stack([train.times for train in trains])
    if (bare := patterns.without_padding(grid)) is grid:
        return trains
    filler = grid[np.isnan(bare) & ~np.isnan(grid)]
    if len(filler):
        message = f"{where}: the {filler[0]:g}s that end its trains are taken as padding"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    return [train._replace(times=row) for train, row in zip(trains, bare, strict=True)]


def in_blocks(table: Table, trains: list[Train]) -> list[Train]:
    """One column is several trains if its times start again after blank lines or comments."""
    if len(trains) != 1 or table.place_name != "line":
        return trains
    (name, times, unit), breaks = trains[0], np.diff(table.places) > 1
    restarts = np.diff(times) < 0
    if not restarts.any() or (restarts & ~breaks).any() or breaks.mean() > 0.5:
        return trains
    blocks = np.split(times, np.flatnonzero(breaks) + 1)
    return [Train(f"{name}_{i}".lstrip("_"), block, unit) for i, block in enumerate(blocks)]


def _listed(table: Table, times: Column, labels: list[Column]) -> list[Train]:
    for column in (*labels, times):
        for row in np.flatnonzero(np.isnan(column.values)):
            if row not in column.texts:
                raise InputError(
                    f"{table.locate(int(row))}: a spike's time or its label is missing"
                )
    last = len(times.values) - 1
    if any(column.texts.get(last, "").lower().strip(" :") in _SUMMARIES for column in labels):
        raise InputError(f"{table.locate(last)}: this is a summary, not a spike; delete the line")
    trains = grouped(times, labels)
    by_case = sorted((train.name for train in trains), key=str.lower)
    for a, b in itertools.pairwise(by_case):
        if a.lower() == b.lower():
            message = f"{table.where}: {a!r} and {b!r} differ only in case, and are two trains"
            warnings.warn(message, JaxneuroWarning, stacklevel=2)
            break
    return trains


def grouped(times: Column, labels: list[Column]) -> list[Train]:
    rows: dict[tuple[Label, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.keys() for column in labels), strict=True)):
        rows.setdefault(key, []).append(row)
    unit = names.unit_of(times.name)
    return [
        Train("/".join(map(_label_name, key)), times.values[rows[key]], unit)
        for key in sorted(rows)
    ]


def _label_name(label: Label) -> str:
    text, number, spelling = label
    return text or spelling or f"{number:.15g}"
