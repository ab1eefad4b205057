"""The signals in a table, and its clock."""

import re
import warnings
from typing import Literal

import numpy as np
from jaxtyping import Int

from ...core.errors import InputError, JaxneuroWarning
from . import names, patterns
from .clock import Clock, parsed_dates, rises_steadily
from .doubts import not_sampled
from .orientation import channels_in_rows
from .sources import Signals
from .spike_columns import roles
from .spike_tables import Train, grouped, in_blocks, is_clocked
from .table import Column, Label, Table


@np.errstate(invalid="ignore")
def kind_of_table(table: Table) -> Literal["signals", "spikes"] | None:
    """None if it could be either. It is of signals unless something speaks for spikes."""
    timed = [c for c in table.columns if names.is_spike_time(c.name) and c.has_numbers]
    if not timed:
        return _kind_of_numbers(table)
    if any(patterns.wanders(c.values) and "time" not in c.name.lower() for c in timed):
        return "signals"  # A channel may be called T, or spikes.
    if len(table.columns) > 1 and not table.picked and _is_clock_of_numbers(table, timed[0]):
        return "signals"
    found = roles(table, guess=True)
    if not found.measured:
        return "spikes"
    if found.labels and is_clocked(grouped(timed[0], found.labels)):
        return "signals"
    whose = [c for c in found.labels if not names.is_trial(c.name) and len(set(c.keys())) > 1]
    return "spikes" if whose or "spike" in timed[0].name.lower() else None


def _is_clock_of_numbers(table: Table, times: Column) -> bool:
    """Whether the times are even, or too few to tell, and some column may be sampled at them."""
    others = [c for c in table.columns if c is not times and c.has_numbers]
    others = [c for c in others if not names.is_spike_time(c.name)]
    unlabelled = [
        c for c in others if not (names.is_train_label(c.name) and patterns.repeats(c.values))
    ]
    is_even = patterns.ticks(times.values) or len(times.values) < 3
    return bool(unlabelled) and is_even and not re.search("spike.?time", times.name.lower())


def _kind_of_numbers(table: Table) -> Literal["signals", "spikes"] | None:
    grid = table.grid(table.has_row_names)
    if not grid.size or any(names.is_time(column.name) for column in table.columns):
        return "signals"
    rows, columns = grid.shape
    if patterns.are_ragged(grid) and (columns > 2 or not table.has_header):
        return "spikes"
    if patterns.are_trains(grid.T):
        return "spikes" if rows > 4 * min(columns, 4) or np.isnan(grid).any() else None
    if patterns.is_a_list(table.grid().T) or patterns.is_a_list(grid):
        return "spikes"
    if rows < 4 * columns and table.is_unnamed and patterns.are_trains(grid):
        # Or a few samples of channels whose baselines rise from one to the next.
        return "spikes" if columns > 4 * min(rows, 4) else None
    if table.is_unnamed and patterns.are_short_trains(grid):
        return None
    if columns == 1 and len(in_blocks(table, [Train("", grid[:, 0], None)])) > 1:
        return "spikes"
    labels = roles(table, guess=True).labels if columns == 1 else []
    if labels and not patterns.wanders(grid[:, 0]) and patterns.falls(grid[:, 0]) < 0.4:
        return "spikes"
    return "signals"


def _refuse_long_form(table: Table) -> None:
    times = next((c for c in table.columns if names.is_time(c.name) and c.has_numbers), None)
    labels = [c for c in table.columns if names.is_place(c.name) and not names.is_trial(c.name)]
    if times is None or not labels or any(names.is_trial(c.name) for c in table.columns):
        return
    count = len(set(labels[0].keys()))
    if count > 1 and len(np.unique(times.values)) * count == len(times.values):
        raise InputError(
            f"{table.where} has each time once for each {labels[0].name!r}; give each channel a "
            "column of its own, as pandas' pivot does"
        )


@np.errstate(invalid="ignore")  # An infinite value is refused later, by name.
def from_table(table: Table, channels: names.Channels, layout: list[str] | None) -> Signals:
    if layout is not None and sorted(layout) != ["channel", "time"]:
        raise InputError("the layout of a table is time,channel or channel,time")
    if layout is None and kind_of_table(table) == "spikes":
        raise not_sampled(table.where)
    if layout[0] == "channel" if layout else channels_in_rows(table):
        table = table.turned()
    table.refuse_long_rows()
    _refuse_long_form(table)
    trial = next((column for column in table.columns if names.is_trial(column.name)), None)
    rows = _trial_rows(table, trial)
    timer, columns = _set_clock_apart(table, [c for c in table.columns if c is not trial], rows[0])
    unusable = [column for column in columns if not column.has_numbers]
    columns = [column for column in columns if column.has_numbers]
    if not columns:
        raise InputError(
            f"{table.where} holds no signal: its columns are times or text. For spike times, "
            f"use `jaxneuro spectrum` or read_spikes"
        )
    if channels is None and (skipped := [c.name for c in unusable if c.name or c.texts]):
        message = (
            f"{table.where}: no numbers in the column {', '.join(map(repr, skipped))}; skipped"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    labels = names.distinct([column.name for column in columns])
    chosen = names.choose(channels, labels, table.where)
    for index in chosen:
        table.refuse_text(columns[index], labels[index])
    clock = Clock(
        table.where, lambda n: table.locate(rows.flat[n]), rate=names.stated_rate(table.notes)
    )
    if timer is not None:
        times, clock.unit = _times(table, timer)
        clock.times = times[rows[0]]
        elapsed = times[rows] - times[rows[:, :1]]
        differing = ~(np.abs(elapsed - elapsed[0]) <= np.ptp(elapsed[0]) / rows.shape[1] / 2)
        if np.isfinite(clock.times).all() and differing.any():
            raise InputError(
                f"{clock.locate(differing.argmax())}: not sampled like the first trial"
            )
    values = np.stack([columns[index].values[rows] for index in chosen], axis=1)
    return Signals(values, [labels[index] for index in chosen], clock)


def _trial_rows(table: Table, trial: Column | None) -> Int[np.ndarray, "trial sample"]:
    """The rows of each trial, as (trial, sample)."""
    rows: dict[Label, list[int]] = {}
    if trial is None:
        return np.arange(len(table.places))[None]
    for row, label in enumerate(trial.keys()):
        rows.setdefault(label, []).append(row)
    first, *rest = rows.values()
    for other in rest:
        if len(other) != len(first):
            raise InputError(
                f"{table.locate(other[0])}: this trial has {len(other)} samples and the first has "
                f"{len(first)}; trials must be of one length"
            )
    return np.array([first, *rest])


def _set_clock_apart(
    table: Table, columns: list[Column], rows: np.ndarray
) -> tuple[Column | None, list[Column]]:
    """The column of times, and the columns that are neither times nor row numbers."""

    def is_clock(column: Column) -> bool:
        if rises_steadily(column.values[rows]):
            return True
        # A lone T may also be a channel.
        return names.is_time(column.name) and (
            len(column.name) > 1
            or len(rows) < 2
            or float(np.mean(np.diff(column.values[rows]) >= 0)) > 0.9
        )

    def rank(column: Column) -> tuple[bool, ...]:
        counts = bool((np.diff(column.values[rows]) == 1).all())
        return (names.is_time(column.name), column.has_numbers, not counts)

    clocks = [column for column in columns if is_clock(column)]
    timer = max(clocks, key=rank, default=None)
    # Beside the clock, a column without a name that rises unevenly is a channel.
    clocks = [c for c in clocks if c is timer or c.name or patterns.ticks(c.values[rows])]
    unexplained = [c.name for c in clocks if c is not timer and not names.is_counter(c.name)]
    if unexplained := [name for name in unexplained if not names.is_time(name)]:
        listed = ", ".join(map(repr, unexplained))
        message = f"{table.where}: the column {listed} only rises, like a clock; skipped"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    return timer, [column for column in columns if not any(column is clock for clock in clocks)]


def _times(table: Table, column: Column) -> tuple[np.ndarray, str | None]:
    is_text = len(column.texts) == len(column.values)
    if is_text and (seconds := parsed_dates(list(column.texts.values()))) is not None:
        return seconds, "s"
    table.refuse_text(column, column.name or "the times")
    return column.values, names.unit_of(column.name)
