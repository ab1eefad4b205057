"""The signals in a table, and its clock."""

import warnings

import numpy as np
from jaxtyping import Int

from ...core.errors import InputError, JaxneuroWarning
from . import names
from .clock import Clock, parsed_dates, rises_steadily
from .sources import Signals
from .table import Column, Table


def from_table(table: Table, channels: names.Channels, layout: list[str] | None) -> Signals:
    if layout is not None and sorted(layout) != ["channel", "time"]:
        raise InputError("the layout of a table is time,channel or channel,time")
    if layout[0] == "channel" if layout else table.looks_turned:
        table = table.turned()
    table.refuse_long_rows()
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
    rows: dict[str, list[int]] = {}
    if trial is None:
        return np.arange(len(table.places))[None]
    for row, value in enumerate(trial.values.tolist()):
        rows.setdefault(trial.texts.get(row) or str(value), []).append(row)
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
            len(column.name) > 1 or float(np.mean(np.diff(column.values[rows]) >= 0)) > 0.9
        )

    def rank(column: Column) -> tuple[bool, ...]:
        counts = bool((np.diff(column.values[rows]) == 1).all())
        return (names.is_time(column.name), column.has_numbers, not counts)

    clocks = [column for column in columns if is_clock(column)]
    timer = max(clocks, key=rank, default=None)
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
